"""Runs one program on one allocator, and measures its time and peak memory."""

import os
import re
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from . import build
from .allocators import Allocator
from .errors import BenchError

TIMEOUT_SECONDS = 300  # far beyond any benchmark's time: only a hang reaches it


@dataclass(frozen=True)
class Sample:
    seconds: float
    peak_mib: float
    output: str


@dataclass(frozen=True)
class Running:
    process: "subprocess.Popen[str]"
    report: Path

    def finish(self, timeout: float = TIMEOUT_SECONDS) -> Sample:
        """Waits for the program, which must succeed."""
        try:
            output, errors = self.process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired as error:
            raise BenchError(f"still running after {timeout:.0f} s") from error
        if self.process.returncode != 0:
            raise BenchError(f"exit status {self.process.returncode}: {errors.strip()[-500:]}")
        nanoseconds, peak_kib = map(int, self.report.read_text().split())
        return Sample(nanoseconds / 1e9, peak_kib / 1024, output)


@contextmanager
def start(
    command: Sequence[str],
    allocator: Allocator,
    huge_pages: bool,
    environment: Mapping[str, str] | None = None,
) -> Iterator[Running]:
    """Starts `command` in an empty folder, and kills it if it outlives the `with` block."""
    launch = build.program("probes/launch.c")
    # A fresh environment, so that no allocator is tuned by a variable that happens to be set.
    variables = {
        "PATH": os.environ["PATH"],
        "SLABMALLOC_OPTIONS": allocator.options,
        **(environment or {}),
    }
    with tempfile.TemporaryDirectory(prefix="slabmalloc-bench-") as folder:
        report = Path(folder, "report")
        with subprocess.Popen(
            [
                str(launch),
                str(report),
                allocator.library,
                "huge" if huge_pages else "no-huge",
                *command,
            ],
            cwd=folder,
            env=variables,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        ) as process:
            try:
                yield Running(process, report)
            finally:
                process.kill()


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
