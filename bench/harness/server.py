"""Runs a server in turns, with clients that start once it is ready."""

import hashlib
import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from .errors import BenchError
from .process import Running, Sample

SOCKET = "socket"  # in the server's own folder


class Loaded:
    """A server with its load, which runs on a thread of ours and waits whenever the server does.

    `load` starts when the server has printed `ready`. It is given the socket, shuts the server down
    when it is done, and returns the replies.
    """

    def __init__(self, server: Running, ready: str, load: Callable[[Path], bytes]) -> None:
        self._server, self._ready, self._load = server, ready, load
        self._replies: bytes | OSError | BenchError = BenchError("the server did not start")
        self._client = threading.Thread(target=self._run_load, daemon=True)

    def _run_load(self) -> None:
        try:
            self._replies = self._load(self._server.folder / SOCKET)
        except (OSError, BenchError) as error:
            self._replies = error

    def _is_ready(self) -> bool:
        logs = (self._server.folder / name for name in ("output", "errors"))
        return any(self._ready in log.read_text(errors="replace").lower() for log in logs)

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
        if self._client.ident:
            self._client.join()
        if not isinstance(self._replies, bytes):
            raise BenchError(str(self._replies))
        return replace(sample, output=hashlib.sha256(self._replies).hexdigest())
