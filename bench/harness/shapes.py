"""The shapes suite: slabmalloc's memory and page faults beside glibc's, in random programs."""

import hashlib
import json
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from pathlib import Path

from . import build, process, shape
from .allocators import GLIBC, Allocator
from .errors import BenchError
from .settings import Settings
from .table import figure, print_table

PARTS = ["shapes"]

# A bound is so many times glibc's figure, and so much more.
BOUND_FACTOR = 1.5
BOUND_EXTRA_MIB = 24
BOUND_EXTRA_FAULTS = 5000

PATIENCE_SECONDS = 4  # for light work to bring memory within the bound: a few times purge_delay
WORST_SHOWN = 8
JOBS = 2  # each may take over a GiB

PROBE = "probes/shape.c"
SCRIPTS = build.OUTPUT / "shapes"
GLIBC_CACHE = SCRIPTS / "glibc"
HUGE_PAGE_MODE = Path("/sys/kernel/mm/transparent_hugepage/enabled")


@dataclass(frozen=True)
class Usage:
    peak: float  # MiB
    final: float  # MiB
    faults: float

    @property
    def bound(self) -> "Usage":
        """What others may take, if this is glibc's."""
        return Usage(
            BOUND_FACTOR * self.peak + BOUND_EXTRA_MIB,
            BOUND_FACTOR * self.final + BOUND_EXTRA_MIB,
            BOUND_FACTOR * self.faults + BOUND_EXTRA_FAULTS,
        )


@dataclass(frozen=True)
class Outcome:
    seed: int
    ends_idle: bool
    glibc: Usage
    ours: Usage

    @property
    def peak_ratio(self) -> float:
        return self.ours.peak / self.glibc.bound.peak

    @property
    def final_ratio(self) -> float:
        return self.ours.final / self.glibc.bound.final

    @property
    def fault_ratio(self) -> float:
        return self.ours.faults / self.glibc.bound.faults

    @property
    def memory_ratio(self) -> float:
        """An allocator that is not called cannot give memory back, so an idle end is left out."""
        return max(self.peak_ratio, 0 if self.ends_idle else self.final_ratio)

    @property
    def ratio(self) -> float:
        return max(self.memory_ratio, self.fault_ratio)


def measure(script: Path, allocator: Allocator, huge_pages: bool, *goal: float) -> Usage:
    command = [str(word) for word in (build.program(PROBE), script, *goal)]
    try:
        sample = process.run(command, allocator, huge_pages)
    except BenchError as error:
        raise BenchError(f"shape {script.stem} failed on {allocator.name}: {error}") from error
    family_peak, final = map(float, sample.output.split())
    return Usage(max(sample.peak_mib, family_peak), final, sample.faults)


def measure_glibc(script: Path, huge_pages: bool, cache: Path) -> Usage:
    """Measures once, and again only if the script, the probe or the system has changed."""
    mode = HUGE_PAGE_MODE.read_text() if huge_pages and HUGE_PAGE_MODE.exists() else "off"
    system = (os.confstr("CS_GNU_LIBC_VERSION"), os.uname().release, os.cpu_count(), mode)
    inputs = script.read_bytes() + build.program(PROBE).read_bytes() + repr(system).encode()
    entry = cache / f"{hashlib.sha256(inputs).hexdigest()}.json"
    try:
        return Usage(**json.loads(entry.read_text()))
    except (FileNotFoundError, ValueError):  # the latter if a run was killed as it wrote
        usage = measure(script, GLIBC, huge_pages)
        entry.write_text(json.dumps(asdict(usage)))
        return usage


def _try_seed(seed: int, settings: Settings) -> dict[Allocator, Outcome]:
    program, script = shape.generate(seed), SCRIPTS / f"{seed}.txt"
    script.write_text(program.script())
    glibc = measure_glibc(script, settings.huge_pages, GLIBC_CACHE)
    goal = (glibc.bound.final, PATIENCE_SECONDS)
    ends_idle = program.ending == "idle"
    return {
        each: Outcome(seed, ends_idle, glibc, measure(script, each, settings.huge_pages, *goal))
        for each in settings.allocators
        if each.is_ours
    }


def _print_worst(title: str, allocator: Allocator, ranked: Sequence[Outcome]) -> None:
    header = ["Seed"]
    for name in ("peak", "final", "faults"):
        header += [f"{name}, glibc", allocator.name, "/ bound"]
    rows = [
        [
            str(each.seed),
            *map(figure, (each.glibc.peak, each.ours.peak, each.peak_ratio)),
            *map(figure, (each.glibc.final, each.ours.final)),
            f"{'idle ' if each.ends_idle else ''}{figure(each.final_ratio)}",
            *(f"{each.glibc.faults:,}", f"{each.ours.faults:,}", figure(each.fault_ratio)),
        ]
        for each in ranked[:WORST_SHOWN]
    ]
    print_table(f"Shapes: the worst for {allocator.name} in {title}", header, rows)


def _print(allocator: Allocator, outcomes: Sequence[Outcome]) -> None:
    by_memory = sorted(outcomes, key=lambda each: -each.memory_ratio)
    by_faults = sorted(outcomes, key=lambda each: -each.fault_ratio)
    against = f"against {BOUND_FACTOR} times glibc's plus"
    _print_worst(f"MiB, {against} {BOUND_EXTRA_MIB}", allocator, by_memory)
    _print_worst(f"page faults, {against} {BOUND_EXTRA_FAULTS:,}", allocator, by_faults)

    ending_high = [each for each in by_memory if each.final_ratio > 1]
    print(f"\nOf {len(outcomes)} shapes, these are beyond the bound:\n")
    for where, beyond in {
        "at the peak": [each for each in by_memory if each.peak_ratio > 1],
        "at the end": [each for each in ending_high if not each.ends_idle],
        "in page faults": [each for each in by_faults if each.fault_ratio > 1],
        "at an idle end, which is no failure": [each for each in ending_high if each.ends_idle],
    }.items():
        seeds = ",".join(str(each.seed) for each in beyond)
        print(f"- {len(beyond)} {where}{f': --seeds {seeds}' if beyond else ''}")

    ranked = sorted(outcomes, key=lambda each: -each.ratio)
    for each in [each for each in ranked if each.ratio > 1][:WORST_SHOWN] or ranked[:1]:
        print(f"\nSeed {each.seed}:\n\n{shape.generate(each.seed)}")


def run(settings: Settings) -> bool:
    """Nothing here is timed, so several shapes run at once."""
    for source in ("probes/launch.c", PROBE):
        build.program(source)  # before the threads could each start to
    GLIBC_CACHE.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(JOBS) as pool:
        results = list(pool.map(lambda seed: _try_seed(seed, settings), settings.seeds))
    for allocator in results[0]:
        _print(allocator, [result[allocator] for result in results])
    return all(outcome.ratio <= 1 for result in results for outcome in result.values())
