"""The programs suite: installed programs, on the inputs in bench/programs/."""

import shutil
import sys

from . import redis
from .build import BENCH
from .compare import Benchmark, of_command

INPUTS = BENCH / "programs"
CXX_SOURCE = BENCH / "workloads/containers.cpp"

COMMANDS = [
    (
        "python",
        "records through JSON, with PYTHONMALLOC=malloc",
        [sys.executable, f"{INPUTS}/orders.py"],
    ),
    ("perl", "an inverted index", ["perl", f"{INPUTS}/index.pl"]),
    ("lua", "tables, strings and closures for the collector", ["lua5.4", f"{INPUTS}/scene.lua"]),
    ("jq", "events, parsed and grouped", ["jq", "-n", "-f", f"{INPUTS}/events.jq"]),
    (
        "sqlite",
        "a table in memory",
        ["sqlite3", "-bail", ":memory:", f".read '{INPUTS}/notes.sql'"],
    ),
    ("g++", "compiles the C++ workloads", ["g++", "-S", "-o", "-", f"-I{BENCH}", str(CXX_SOURCE)]),
]

# Python bypasses its own allocator, and both it and Perl hash the same way in every run.
ENVIRONMENT = {"PYTHONMALLOC": "malloc", "PYTHONHASHSEED": "0", "PERL_HASH_SEED": "0"}


def _is_installed(program: str) -> bool:
    if shutil.which(program):
        return True
    print(f"Skipping {program}, which is not installed.", file=sys.stderr)
    return False


def benchmarks() -> list[Benchmark]:
    found = [
        of_command(name, about, command, ENVIRONMENT)
        for name, about, command in COMMANDS
        if _is_installed(command[0])
    ]
    if _is_installed(redis.SERVER):
        about = "a server takes pipelined writes, reads and deletes"
        found.append(Benchmark("redis", about, redis.start))
    return found
