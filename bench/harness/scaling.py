"""The scaling suite: slabmalloc's costs at one size, against those at a tenth of it."""

import statistics
from pathlib import Path

from . import build, probe
from .settings import Settings
from .table import figure, print_table

PARTS = ["threads", "heap"]


def run(settings: Settings) -> bool:
    ours = settings.ours
    program = str(build.program("probes/scaling.c", Path(ours.library)))
    for part, size, unit in [
        ("threads", settings.threads, "threads"),
        ("heap", settings.heap_mib, "MiB"),
    ]:
        if not settings.wants(part):
            continue
        sizes = [max(1, size // 10), size]
        small, large = (
            probe.measure({ours: [program, part, str(n)]}, settings, statistics.median)[ours]
            for n in sizes
        )
        rows = [
            [name, figure(before), figure(large[name][0]), figure(large[name][0] / before)]
            for name, (before,) in small.items()
        ]
        header = ["", *(f"{n:,} {unit}" for n in sizes), "ratio"]
        print_table(f"Scaling with the {part}: median of {settings.rounds}", header, rows)
    return True
