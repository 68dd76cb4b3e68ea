"""The soak suite: whether slabmalloc's resident memory levels off under a steady load."""

from collections.abc import Sequence
from contextlib import ExitStack

from . import build, probe, process
from .settings import Settings
from .table import figure, print_table

PARTS = ["one-way", "come-and-go", "drift"]

# The noise that a level heap may show: a share of its size, and one huge page.
TOLERANCE = 1.10
TOLERANCE_MIB = 2


def levels_off(peaks_mib: Sequence[float]) -> bool:
    """Compares the last quarter of the run with the first half."""
    early, late = peaks_mib[: len(peaks_mib) // 2], peaks_mib[-(len(peaks_mib) // 4) :]
    return max(late) <= max(early) * TOLERANCE + TOLERANCE_MIB


def run(settings: Settings) -> bool:
    """Nothing here is timed, so all scenarios run at once, each in its own process."""
    program, seconds = str(build.program("probes/soak.c")), settings.soak_seconds
    rows = []
    level = True
    with ExitStack() as stack:
        soaks = {
            (part, allocator.name): stack.enter_context(
                process.start([program, part, str(seconds)], allocator, settings.huge_pages)
            )
            for part in filter(settings.wants, PARTS)
            for allocator in settings.allocators
            if allocator.is_ours
        }
        for soak in soaks.values():
            soak.release()
        for names, soak in soaks.items():
            periods = probe.parse(soak.finish(seconds + process.TIMEOUT_SECONDS).output)
            peaks, blocks = zip(*periods.values(), strict=True)
            verdict = "stalled" if not all(blocks) else "yes" if levels_off(peaks) else "no"
            level &= verdict == "yes"
            rows.append([*names, *map(figure, peaks), figure(sum(blocks) / 1e6), verdict])
    header = ["", "Allocator", *periods, "million blocks", "levels off"]
    print_table(
        f"Soak: peak resident MiB in each eighth of {seconds} s", header, rows, text_columns=2
    )
    return level
