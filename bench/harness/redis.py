"""Redis under load. The requests are made beforehand and pipelined, so the server sets the pace."""

import functools
import hashlib
import random
import shutil
import socket
import time
from concurrent.futures import ThreadPoolExecutor

from . import process
from .allocators import Allocator
from .errors import BenchError
from .process import Running, Sample

SERVER = "redis-server"
LOOPBACK = "127.0.0.1"
REQUESTS = 300_000
KEYS = 60_000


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


def _free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as listener:
        return int(listener.getsockname()[1])


def _await_ready(server: Running) -> None:
    """Trusts the server's own log, since whatever else answered on the port would not be ours."""
    if not any("Ready to accept connections" in line for line in server.process.stdout or ()):
        raise BenchError(f"{SERVER} did not start")


def _exchange(port: int, requests: bytes) -> bytes:
    """Sends `requests`, and returns the replies up to the end of the connection."""
    with (
        socket.create_connection((LOOPBACK, port), timeout=process.TIMEOUT_SECONDS) as connection,
        connection.makefile("rb") as replies,
        ThreadPoolExecutor(1) as sender,
    ):
        sender.submit(connection.sendall, requests)
        return replies.read()


def run(allocator: Allocator, huge_pages: bool) -> Sample:
    """The time is that of the load alone, and the output is a digest of the replies."""
    program = shutil.which(SERVER) or SERVER
    # Distributions link Redis with jemalloc, which the preloaded library has to displace.
    process.check_preloading([program, "--version"], allocator)
    requests, port = _requests(), _free_port()
    command = [program, "--bind", LOOPBACK, "--port", str(port), "--save", ""]
    with process.start(command, allocator, huge_pages) as server:
        _await_ready(server)
        try:
            start = time.perf_counter()
            replies = _exchange(port, requests)
            seconds = time.perf_counter() - start
            _exchange(port, _encode("SHUTDOWN", "NOSAVE"))
        except OSError as error:
            raise BenchError(f"lost the connection to {SERVER}: {error}") from error
        return Sample(seconds, server.finish().peak_mib, hashlib.sha256(replies).hexdigest())
