"""Runs out of memory under limit=64M, at several sizes, and carries on."""

MIB = 1 << 20

for size in (300, 5000, MIB):
    hoard: list[bytes] = []
    count = 0
    try:
        for count in range(128 * MIB // size):
            hoard.append(bytes(size))
    except MemoryError:
        hoard.clear()
    assert 32 * MIB < count * size < 64 * MIB, (size, count)
print("carried on")
