import java.nio.ByteBuffer;
import java.util.stream.IntStream;
import java.util.zip.CRC32;
import java.util.zip.Deflater;

/** Compresses pieces of the input between direct buffers, which a cleaner thread frees. */
public class Squeeze {
    static long squeeze(byte[] text, int piece) {
        int size = 100 + piece * piece % 200_000;
        ByteBuffer from = ByteBuffer.allocateDirect(size).put(text, piece * 100, size).flip();
        ByteBuffer to = ByteBuffer.allocateDirect(2 * size);
        Deflater deflater = new Deflater(Deflater.BEST_SPEED);
        deflater.setInput(from);
        deflater.finish();
        deflater.deflate(to);
        CRC32 sum = new CRC32();
        sum.update(to.flip());
        return sum.getValue();
    }

    public static void main(String[] arguments) throws Exception {
        byte[] text = System.in.readAllBytes();
        var sums = IntStream.range(0, 1000).parallel().mapToLong(i -> squeeze(text, i)).summaryStatistics();
        System.out.println(sums.getCount() + " pieces " + sums.getSum());
    }
}
