"""Builds, serialises and compresses records, on threads and in a forked child."""

import hashlib
import json
import os
import random
import zlib
from concurrent.futures import ThreadPoolExecutor


def digest(seed: int) -> str:
    dice = random.Random(seed)
    records = {
        f"key {i}": ["x" * dice.randrange(300), list(range(dice.randrange(20)))] for i in range(5000)
    }
    text = bytearray()
    for key in sorted(records):
        text += json.dumps(records.pop(key)).encode()
    return hashlib.sha256(zlib.decompress(zlib.compress(text, 1))).hexdigest()


with ThreadPoolExecutor(4) as pool:
    print(*pool.map(digest, range(6)), sep="\n", flush=True)
if os.fork() == 0:
    print(digest(6))
else:
    print(os.wait()[1])
