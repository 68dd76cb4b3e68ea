"""The workloads suite: the programs in bench/workloads/, each of which lists what it can run."""

import shutil
import subprocess
import sys

from . import build
from .compare import Benchmark, of_command

SOURCES = [
    "lifetimes.c",
    "calls.c",
    "threads.c",
    "servers.c",
    "containers.cpp",
    "objects.cpp",
    "startup.c",
]


def benchmarks() -> list[Benchmark]:
    found = []
    for source in SOURCES:
        if source.endswith(".cpp") and not shutil.which(build.compiler(source)[0]):
            print("Skipping the C++ workloads: no C++ compiler is installed.", file=sys.stderr)
            continue
        program = str(build.program(f"workloads/{source}"))
        for line in subprocess.check_output([program], text=True).splitlines():
            name, about = line.split("\t")
            found.append(of_command(name, about, [program, name]))
    return found
