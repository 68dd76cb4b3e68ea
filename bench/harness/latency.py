"""The latency suite: how long the slowest single calls take."""

import statistics

from . import build, probe
from .settings import Settings
from .table import figure, print_table

PARTS = ["growth", "churn", "mass-free"]


def run(settings: Settings) -> bool:
    program = str(build.program("probes/latency.c"))
    results = {
        part: probe.measure(
            dict.fromkeys(settings.allocators, (program, part)), settings, statistics.median
        )
        for part in filter(settings.wants, PARTS)
    }
    header = ["", "Call", *(allocator.name for allocator in settings.allocators)]
    for column, statistic in enumerate(["99.9th percentile", "worst call"]):
        rows = [
            [
                part,
                call,
                *(
                    figure(result[allocator][call][column] / 1000)
                    for allocator in settings.allocators
                ),
            ]
            for part, result in results.items()
            for call in result[settings.ours]
        ]
        title = f"Latency: {statistic} in µs, median of {settings.rounds}"
        print_table(title, header, rows, text_columns=2)
    return True
