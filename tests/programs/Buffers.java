import java.nio.ByteBuffer;
import java.util.Random;
import java.util.stream.IntStream;
import java.util.zip.CRC32;
import java.util.zip.Deflater;

/** Direct buffers and deflaters live in malloc's heap, and the collector's threads free them. */
public class Buffers {
    private static long checksum(int seed) {
        Random dice = new Random(seed);
        CRC32 sum = new CRC32();
        for (int round = 0; round < 100; round++) {
            ByteBuffer plain = ByteBuffer.allocateDirect(4 * dice.nextInt(5000));
            while (plain.hasRemaining())
                plain.putInt(dice.nextInt(16));
            ByteBuffer packed = ByteBuffer.allocateDirect(plain.capacity() + 100);
            Deflater deflater = new Deflater(1);
            deflater.setInput(plain.flip());
            deflater.finish();
            deflater.deflate(packed);
            sum.update(packed.flip());
        }
        System.gc();
        return sum.getValue();
    }

    public static void main(String[] arguments) {
        IntStream.range(0, 8).parallel().mapToLong(Buffers::checksum)
            .forEachOrdered(System.out::println);
    }
}
