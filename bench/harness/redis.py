"""Redis under load. The requests are made beforehand and pipelined, so the server sets the pace."""

import functools
import os
import random
import shutil
import socket
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from . import process
from .allocators import Allocator
from .server import SOCKET, Loaded

SERVER = "redis-server"
REQUESTS = 300_000
KEYS = 60_000
# Apart, or the client would take time from the server in some runs and not in others.
SERVER_CPU, CLIENT_CPU = min(os.sched_getaffinity(0)), max(os.sched_getaffinity(0))


def _encode(*words: str) -> bytes:
    return (
        f"*{len(words)}\r\n" + "".join(f"${len(word)}\r\n{word}\r\n" for word in words)
    ).encode()


@functools.cache
def _requests() -> bytes:
    chance = random.Random(1)
    requests = []
    for _ in range(REQUESTS):
        key = chance.randrange(KEYS)
        value = "v" * (8 + int(chance.expovariate(1 / 150)))
        choices = [
            ("SET", f"text:{key}", value),
            ("APPEND", f"text:{key}", value),
            ("GET", f"text:{key}"),
            ("DEL", f"text:{key}"),
            ("HSET", f"hash:{key % 3000}", f"field:{key}", value),
            ("LPUSH", f"list:{key % 500}", value),
            ("RPOP", f"list:{key % 700}"),
            ("ZADD", f"ranks:{key % 50}", str(len(value)), f"member:{key}"),
        ]
        requests.append(_encode(*chance.choice(choices)))
    return b"".join([*requests, _encode("QUIT")])


def _exchange(path: Path, requests: bytes) -> bytes:
    """Sends `requests`, and returns the replies up to the end of the connection."""
    with socket.socket(socket.AF_UNIX) as connection, ThreadPoolExecutor(1) as sender:
        connection.connect(str(path))
        sender.submit(connection.sendall, requests)
        with connection.makefile("rb") as replies:
            return replies.read()


def _load(requests: bytes, path: Path) -> bytes:
    os.sched_setaffinity(0, {CLIENT_CPU})  # of this thread, and those that it starts
    replies = _exchange(path, requests)
    _exchange(path, _encode("SHUTDOWN", "NOSAVE"))
    return replies


@contextmanager
def start(allocator: Allocator, huge_pages: bool) -> Iterator[Loaded]:
    program = shutil.which(SERVER) or SERVER
    # Distributions link Redis with jemalloc, which the preloaded library has to displace.
    process.check_preloading([program, "--version"], allocator)
    command = [program, "--port", "0", "--unixsocket", SOCKET, "--save", ""]
    command += ["--server_cpulist", str(SERVER_CPU)]
    with process.start(command, allocator, huge_pages) as server:
        yield Loaded(server, "ready to accept connections", functools.partial(_load, _requests()))
