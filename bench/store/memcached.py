"""Starts a memcached of our own on loopback, and talks to it."""

import os
import pwd
import re
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from harness.errors import BenchError

LOOPBACK = "127.0.0.1"
LIFE_SECONDS = 300  # it ends by itself then, even if we are killed first
START_SECONDS = 10


class Client:
    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection
        self._replies = connection.makefile("rb")
        self.descriptor = connection.fileno()  # for another program to use, until stats is called

    def _ask(self, request: bytes, kind: bytes) -> Iterator[list[bytes]]:
        """The words of each reply up to END. They must all be of this kind."""
        self._connection.sendall(request + b"\r\n")
        while (line := self._replies.readline()) != b"END\r\n":
            if not line.startswith(kind):
                raise BenchError(f"memcached answered {line!r}")
            yield line.split()[1:]

    def stats(self) -> dict[str, str]:
        replies = [*self._ask(b"stats", b"STAT"), *self._ask(b"stats slabs", b"STAT")]
        return {words[0].decode(): words[1].decode() for words in replies}


def _await_port(port_file: Path, server: "subprocess.Popen[bytes]") -> int:
    """The kernel chooses the port and the server names it, so it can be no one else's."""
    deadline = time.monotonic() + START_SECONDS
    while server.poll() is None and time.monotonic() < deadline:
        if port_file.exists() and (found := re.search(r"TCP INET: (\d+)", port_file.read_text())):
            return int(found[1])
        time.sleep(0.02)
    raise BenchError("memcached did not start")


@contextmanager
def start(mib: int) -> Iterator[Client]:
    """A server with default settings, apart from its memory and having one worker."""
    if not shutil.which("memcached"):
        raise BenchError("memcached is not installed; on Debian: apt-get install memcached")
    command = ["timeout", "--foreground", str(LIFE_SECONDS), "memcached", "-m", str(mib), "-t", "1"]
    command += ["-l", LOOPBACK, "-p", "-1", "-U", "0", "-u", pwd.getpwuid(os.getuid()).pw_name]
    with tempfile.TemporaryDirectory(prefix="slabmalloc-bench-") as folder:
        port_file = Path(folder, "port")
        variables = {"PATH": os.environ["PATH"], "MEMCACHED_PORT_FILENAME": str(port_file)}
        with subprocess.Popen(command, env=variables, stdin=subprocess.DEVNULL) as server:
            try:
                address = (LOOPBACK, _await_port(port_file, server))
                with socket.create_connection(address) as connection:
                    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    yield Client(connection)
            except OSError as error:
                raise BenchError(f"lost the connection to memcached: {error}") from error
            finally:
                server.terminate()
