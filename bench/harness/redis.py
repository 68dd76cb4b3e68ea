"""Redis under load. The requests are made beforehand and pipelined, so the server sets the pace."""

import functools
import hashlib
import os
import random
import shutil
import socket
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace

from . import process
from .allocators import Allocator
from .errors import BenchError
from .process import Running, Sample

SERVER = "redis-server"
SOCKET = "socket"  # in the server's own folder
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


class Loaded:
    """A server with its client, which is a thread of ours and waits whenever the server does."""

    def __init__(self, server: Running) -> None:
        self._server = server
        self._requests = _requests()
        self._replies = b""
        self._client = threading.Thread(target=self._load, daemon=True)

    def _exchange(self, requests: bytes) -> bytes:
        """Sends `requests`, and returns the replies up to the end of the connection."""
        with socket.socket(socket.AF_UNIX) as connection, ThreadPoolExecutor(1) as sender:
            connection.connect(str(self._server.folder / SOCKET))
            sender.submit(connection.sendall, requests)
            with connection.makefile("rb") as replies:
                return replies.read()

    def _load(self) -> None:
        os.sched_setaffinity(0, {CLIENT_CPU})  # of this thread, and those that it starts
        with suppress(OSError):  # the server has died, which finish() reports
            self._replies = self._exchange(self._requests)
            self._exchange(_encode("SHUTDOWN", "NOSAVE"))

    def _is_ready(self) -> bool:
        return "ready to accept connections" in (self._server.folder / "output").read_text().lower()

    def take_turn(self, milliseconds: int) -> bool:
        if self._client.ident:
            return self._server.take_turn(milliseconds)
        # Short steps, so that little of the time is that of a server with nothing to do.
        alive = self._server.take_turn(1)
        if alive and self._is_ready():
            self._client.start()
        return alive

    def finish(self) -> Sample:
        """The output is a digest of the replies."""
        sample = self._server.finish()
        if not self._client.ident:
            raise BenchError(f"{SERVER} did not start")
        self._client.join()
        return replace(sample, output=hashlib.sha256(self._replies).hexdigest())


@contextmanager
def start(allocator: Allocator, huge_pages: bool) -> Iterator[Loaded]:
    program = shutil.which(SERVER) or SERVER
    # Distributions link Redis with jemalloc, which the preloaded library has to displace.
    process.check_preloading([program, "--version"], allocator)
    command = [program, "--port", "0", "--unixsocket", SOCKET, "--save", ""]
    command += ["--server_cpulist", str(SERVER_CPU)]
    with process.start(command, allocator, huge_pages) as server:
        yield Loaded(server)
