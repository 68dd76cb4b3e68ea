"""Runs the programs in bench/probes/, which measure themselves and print rows of figures."""

from collections.abc import Callable, Mapping, Sequence

from . import process
from .allocators import Allocator
from .errors import BenchError
from .settings import Settings

Rows = dict[str, list[float]]


def parse(output: str) -> Rows:
    """Each line is a name and its figures, with tabs between them."""
    lines = (line.split("\t") for line in output.splitlines())
    return {name: [float(value) for value in values] for name, *values in lines}


def measure(
    commands: Mapping[Allocator, Sequence[str]],
    settings: Settings,
    summary: Callable[[Sequence[float]], float],
) -> dict[Allocator, Rows]:
    """Runs each allocator's command once a round, and summarises each figure over the rounds."""
    runs: dict[Allocator, list[Rows]] = {allocator: [] for allocator in commands}
    for allocator in settings.shuffled_rounds(list(commands)):
        try:
            runs[allocator].append(
                parse(process.run(commands[allocator], allocator, settings.huge_pages).output)
            )
        except BenchError as error:
            raise BenchError(
                f"{' '.join(commands[allocator])} failed on {allocator.name}: {error}"
            ) from error
    return {
        allocator: {
            name: [summary(values) for values in zip(*(rows[name] for rows in rounds), strict=True)]
            for name in rounds[0]
        }
        for allocator, rounds in runs.items()
    }
