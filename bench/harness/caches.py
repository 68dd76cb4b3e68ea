"""The caches suite: object caches and pools against malloc, and what colouring gains."""

import sys
from dataclasses import replace
from pathlib import Path

from . import build, probe
from .allocators import Allocator
from .settings import Settings
from .table import figure, print_table

PARTS = ["objects", "colouring"]


def _linkings(settings: Settings) -> dict[Allocator, list[str]]:
    """The probe, linked with the shared library and with the archive that lies beside it."""
    shared = Path(settings.ours.library)
    commands = {
        replace(settings.ours, name="shared"): [str(build.program("probes/caches.c", shared))]
    }
    archive = shared.with_name("libslabmalloc.a")
    if archive.exists():
        commands[Allocator("static", library="")] = [str(build.program("probes/caches.c", archive))]
    else:
        print(f"Skipping static linking: there is no {archive}.", file=sys.stderr)
    return commands


def _objects(settings: Settings) -> None:
    ours = _linkings(settings)
    program = build.program("probes/caches.c", Path(settings.ours.library))
    # A rival runs the very same program, and comes first among the libraries, so malloc is its own.
    rivals = {
        replace(rival, library=f"{rival.library}:{settings.ours.library}"): [
            str(program),
            "--malloc-only",
        ]
        for rival in settings.rivals
    }
    results = probe.measure(rivals | ours, settings, min)

    rows = []
    baselines: dict[str, str] = {}
    for name in results[next(iter(ours))]:
        group, _, case = name.partition(": ")
        baseline = baselines.setdefault(group, name)
        row = [group, case]
        row += [figure(results[rival][name][0]) if name == baseline else "" for rival in rivals]
        for linking in ours:
            nanoseconds = results[linking][name][0]
            row += [figure(nanoseconds), figure(nanoseconds / results[linking][baseline][0])]
        rows.append(row)
    header = ["Objects", "From", *(rival.name for rival in rivals)]
    header += [title for linking in ours for title in (f"ours, {linking.name}", "/ our malloc")]
    title = f"Caches: ns to allocate, write to and free a 64-byte object, best of {settings.rounds}"
    print_table(title, header, rows, text_columns=2)


def _colouring(settings: Settings) -> None:
    program = build.program("probes/colouring.c", Path(settings.ours.library))
    results = probe.measure({settings.ours: [str(program)]}, settings, min)[settings.ours]
    rows = [
        [count, figure(on), figure(off), figure(on / off)] for count, (on, off) in results.items()
    ]
    title = f"Colouring: ns to visit one field of a 4 KiB object, best of {settings.rounds}"
    print_table(title, ["Objects", "on", "off", "on / off"], rows, text_columns=0)


def run(settings: Settings) -> bool:
    if settings.wants("objects"):
        _objects(settings)
    if settings.wants("colouring"):
        _colouring(settings)
    return True
