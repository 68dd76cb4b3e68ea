"""Runs one program on one allocator, and measures its time, peak memory and page faults."""

import mmap
import os
import re
import select
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from . import build
from .allocators import Allocator
from .errors import BenchError

TIMEOUT_SECONDS = 300  # far beyond any benchmark's time: only a hang reaches it
ERRORS_SHOWN = 8000  # characters: enough for the whole of a server's crash report
WARMED_BYTES, HUGE_PAGE_BYTES = 2 << 30, 2 << 20
PAUSED = b"paused\n"  # the launcher's answer while the program has not ended


@dataclass(frozen=True)
class Sample:
    seconds: float
    peak_mib: float
    faults: int  # with those of the children that it waited for
    output: str


class Running:
    """A program under probes/launch.c. It stands still except when it is told to run."""

    def __init__(self, launcher: "subprocess.Popen[bytes]", folder: Path) -> None:
        assert launcher.stdin and launcher.stdout
        self.folder = folder
        self._launcher, self._orders, self._answers = launcher, launcher.stdin, launcher.stdout
        self._answer = PAUSED

    def _await_answer(self, timeout: float) -> None:
        if not select.select([self._answers], [], [], timeout)[0]:
            raise BenchError(f"still running after {timeout:.0f} s")
        self._answer = self._answers.readline()

    def take_turn(self, milliseconds: int) -> bool:
        """Lets the program run for so long, and returns whether it needs another turn."""
        with suppress(BrokenPipeError):  # finish() says why the launcher has gone
            self._orders.write(b"%d\n" % milliseconds)
        self._await_answer(milliseconds / 1000 + TIMEOUT_SECONDS)
        return self._answer == PAUSED

    def release(self) -> None:
        """Lets the program run to its end."""
        self._orders.close()

    def finish(self, timeout: float = TIMEOUT_SECONDS) -> Sample:
        """Waits for the program, which must succeed."""
        self.release()
        if self._answer == PAUSED:
            self._await_answer(timeout)
        if status := self._launcher.wait():
            errors = (self.folder / "errors").read_text(errors="replace")
            raise BenchError(f"exit status {status}: {errors.strip()[-ERRORS_SHOWN:]}")
        nanoseconds, peak_kib, faults = map(int, self._answer.split())
        output = (self.folder / "output").read_text(errors="backslashreplace")
        return Sample(nanoseconds / 1e9, peak_kib / 1024, faults, output)


@contextmanager
def start(
    command: Sequence[str],
    allocator: Allocator,
    huge_pages: bool,
    environment: Mapping[str, str] | None = None,
) -> Iterator[Running]:
    """Makes `command` ready in a new folder, and kills it if it outlives the `with` block."""
    launch = str(build.program("probes/launch.c"))
    # A fresh environment, so that no allocator is tuned by a variable that happens to be set.
    variables = {
        "PATH": os.environ["PATH"],
        "SLABMALLOC_OPTIONS": allocator.options,
        **(environment or {}),
    }
    with (
        tempfile.TemporaryDirectory(prefix="slabmalloc-bench-") as folder,
        Path(folder, "errors").open("wb") as errors,
        subprocess.Popen(
            [launch, allocator.library, "huge" if huge_pages else "no-huge", "output", *command],
            bufsize=0,
            cwd=folder,
            env=variables,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
        ) as launcher,
    ):
        try:
            yield Running(launcher, Path(folder))
        finally:
            launcher.kill()


def run(
    command: Sequence[str],
    allocator: Allocator,
    huge_pages: bool,
    environment: Mapping[str, str] | None = None,
) -> Sample:
    with start(command, allocator, huge_pages, environment) as running:
        return running.finish()


def check_preloading(command: Sequence[str], allocator: Allocator) -> None:
    """Asks the loader whose malloc `command` gets, since it ignores a library it cannot load."""
    variables = {"LD_PRELOAD": allocator.library, "LD_DEBUG": "bindings", "LD_BIND_NOW": "1"}
    log = subprocess.run(command, env=variables, capture_output=True, text=True, check=False).stderr
    binding = re.search(
        rf"binding file {re.escape(command[0])} \[0\] to (.+) \[0\]: normal symbol `malloc'", log
    )
    if not binding or Path(binding[1]).name != Path(allocator.library).name:
        raise BenchError(
            f"preloading {allocator.library} does not replace malloc in {Path(command[0]).name}"
        )


def reclaim_from_host() -> None:
    """A virtual machine hands free memory to its host, and getting it back takes milliseconds for
    each huge page. Touching and freeing some just before a race keeps that out of the times."""
    with mmap.mmap(-1, WARMED_BYTES, flags=mmap.MAP_PRIVATE) as pages:
        with suppress(OSError):  # a kernel without huge pages
            pages.madvise(mmap.MADV_HUGEPAGE)
        for offset in range(0, WARMED_BYTES, HUGE_PAGE_BYTES):
            pages[offset] = 1
