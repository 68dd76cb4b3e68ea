"""Runs benchmarks on every allocator, and prints their time and peak memory side by side."""

import statistics
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from . import process
from .allocators import GLIBC, Allocator
from .errors import BenchError
from .process import Sample
from .settings import Settings
from .table import figure, print_table

Figures = dict[str, dict[Allocator, float]]  # by benchmark, then by allocator


@dataclass(frozen=True)
class Benchmark:
    name: str
    about: str
    run: Callable[[Allocator, bool], Sample]  # the flag says whether huge pages are allowed


@dataclass
class Comparison:
    milliseconds: Figures = field(default_factory=dict)
    peak_mib: Figures = field(default_factory=dict)
    failed: bool = False


def of_command(
    name: str, about: str, command: Sequence[str], environment: Mapping[str, str] | None = None
) -> Benchmark:
    return Benchmark(
        name, about, lambda allocator, huge: process.run(command, allocator, huge, environment)
    )


def ratios_to_glibc(figures: Figures) -> dict[Allocator, float]:
    """The geometric mean for each allocator that completed every benchmark."""
    rows = list(figures.values())
    return {
        allocator: statistics.geometric_mean(row[allocator] / row[GLIBC] for row in rows)
        for allocator in rows[0]
        if all(allocator in row and GLIBC in row for row in rows)
    }


def _sample(benchmark: Benchmark, settings: Settings) -> dict[Allocator, list[Sample]]:
    """Leaves out, with a message, each allocator that fails or that changes the output."""
    samples: dict[Allocator, list[Sample]] = {allocator: [] for allocator in settings.allocators}
    problems: dict[Allocator, str] = {}
    for allocator in settings.shuffled_rounds(settings.allocators):
        try:
            if allocator not in problems:
                samples[allocator].append(benchmark.run(allocator, settings.huge_pages))
        except BenchError as error:
            problems[allocator] = str(error)
    for allocator, runs in samples.items():
        if samples[GLIBC] and any(run.output != samples[GLIBC][0].output for run in runs):
            problems[allocator] = "its output differs from that on glibc"
    for allocator, problem in problems.items():
        print(f"{benchmark.name} failed on {allocator.name}: {problem}", file=sys.stderr)
        del samples[allocator]
    return samples


def _against_best_rival(row: Mapping[Allocator, float], settings: Settings) -> str:
    rivals = [allocator for allocator in settings.rivals if allocator in row]
    if not rivals or settings.ours not in row:
        return "-"
    best = min(rivals, key=row.__getitem__)
    return f"{row[settings.ours] / row[best]:.2f} ({best.name})"


def _print(title: str, figures: Figures, settings: Settings) -> None:
    rows = [
        [
            name,
            *(figure(row.get(allocator)) for allocator in settings.allocators),
            _against_best_rival(row, settings),
        ]
        for name, row in {**figures, "**mean / glibc**": ratios_to_glibc(figures)}.items()
    ]
    names = [allocator.name for allocator in settings.allocators]
    print_table(title, ["", *names, f"{settings.ours.name} / best peer"], rows)


def compare(title: str, benchmarks: Sequence[Benchmark], settings: Settings) -> Comparison:
    result = Comparison()
    for benchmark in benchmarks:
        samples = _sample(benchmark, settings)
        result.failed |= len(samples) < len(settings.allocators)
        result.milliseconds[benchmark.name] = {
            allocator: 1000 * min(run.seconds for run in runs)
            for allocator, runs in samples.items()
        }
        result.peak_mib[benchmark.name] = {
            allocator: statistics.median(run.peak_mib for run in runs)
            for allocator, runs in samples.items()
        }
    _print(f"{title}: time in ms, best of {settings.rounds}", result.milliseconds, settings)
    _print(
        f"{title}: peak resident memory in MiB, median of {settings.rounds}",
        result.peak_mib,
        settings,
    )
    return result
