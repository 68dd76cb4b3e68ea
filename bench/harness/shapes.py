"""The shapes suite: whether slabmalloc's memory stays near glibc's in programs made at random."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from . import build, process, shape
from .allocators import GLIBC, Allocator
from .errors import BenchError
from .settings import Settings
from .table import figure, print_table

PARTS = ["shapes"]

# The bound is so many times glibc's memory, and so much more.
BOUND_FACTOR = 1.5
BOUND_EXTRA_MIB = 24

PATIENCE_SECONDS = 4  # for light work to bring memory within the bound: a few times purge_delay
WORST_SHOWN = 8
MOST_JOBS = 4  # each may take a GiB


@dataclass(frozen=True)
class Memory:
    """In MiB."""

    peak: float
    final: float

    @property
    def bound(self) -> "Memory":
        """What others may take, if this is glibc's."""
        return Memory(*(BOUND_FACTOR * mib + BOUND_EXTRA_MIB for mib in (self.peak, self.final)))


@dataclass(frozen=True)
class Outcome:
    seed: int
    glibc: Memory
    ours: Memory

    @property
    def peak_ratio(self) -> float:
        return self.ours.peak / self.glibc.bound.peak

    @property
    def final_ratio(self) -> float:
        return self.ours.final / self.glibc.bound.final

    @property
    def ratio(self) -> float:
        return max(self.peak_ratio, self.final_ratio)


def _script(seed: int) -> Path:
    return build.OUTPUT / "shapes" / f"{seed}.txt"


def _measure(seed: int, allocator: Allocator, settings: Settings, *goal: float) -> Memory:
    command = [str(word) for word in (build.program("probes/shape.c"), _script(seed), *goal)]
    try:
        sample = process.run(command, allocator, settings.huge_pages)
    except BenchError as error:
        raise BenchError(f"shape {seed} failed on {allocator.name}: {error}") from error
    return Memory(sample.peak_mib, float(sample.output))


def _try_seed(seed: int, settings: Settings) -> dict[Allocator, Outcome]:
    _script(seed).write_text(shape.generate(seed).script())
    glibc = _measure(seed, GLIBC, settings)
    goal = (glibc.bound.final, PATIENCE_SECONDS)
    return {
        allocator: Outcome(seed, glibc, _measure(seed, allocator, settings, *goal))
        for allocator in settings.allocators
        if allocator.is_ours
    }


def _print(allocator: Allocator, outcomes: list[Outcome]) -> None:
    ranked = sorted(outcomes, key=lambda outcome: -outcome.ratio)
    rows = [
        [
            str(each.seed),
            *map(figure, (each.glibc.peak, each.ours.peak, each.peak_ratio)),
            *map(figure, (each.glibc.final, each.ours.final, each.final_ratio)),
        ]
        for each in ranked[:WORST_SHOWN]
    ]
    header = ["Seed"]
    for moment in ("peak", "final"):
        header += [f"{moment}, glibc", allocator.name, "/ bound"]
    bound = f"{BOUND_FACTOR} times glibc's memory plus {BOUND_EXTRA_MIB} MiB"
    print_table(f"Shapes: the worst for {allocator.name}, in MiB, against {bound}", header, rows)

    beyond = [each for each in ranked if each.ratio > 1]
    print(
        f"\n{len(beyond)} of {len(ranked)} shapes are beyond the bound: "
        f"{sum(each.peak_ratio > 1 for each in beyond)} at the peak, and "
        f"{sum(each.final_ratio > 1 for each in beyond)} at the end."
    )
    if beyond:
        print(f"To repeat them: --seeds {','.join(str(each.seed) for each in beyond)}")
    for each in beyond[:WORST_SHOWN] or ranked[:1]:
        print(f"\nSeed {each.seed}:\n\n{shape.generate(each.seed)}")


def run(settings: Settings) -> bool:
    """Nothing here is timed, so several shapes run at once."""
    for source in ("probes/launch.c", "probes/shape.c"):
        build.program(source)  # before the threads could each start to
    _script(0).parent.mkdir(exist_ok=True)
    with ThreadPoolExecutor(min(MOST_JOBS, os.cpu_count() or 1)) as pool:
        results = list(pool.map(lambda seed: _try_seed(seed, settings), settings.seeds))
    for allocator in results[0]:
        _print(allocator, [result[allocator] for result in results])
    return all(outcome.ratio <= 1 for result in results for outcome in result.values())
