"""The programs suite: installed programs, on the inputs in bench/programs/."""

import shutil
import subprocess
import sys

from . import mariadb, redis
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
    (
        "clang",
        "compiles and optimises the same",
        ["clang++", "-O1", "-S", "-o", "-", f"-I{BENCH}", str(CXX_SOURCE)],
    ),
    ("ruby", "pages, rendered and cached", ["ruby", "--disable-gems", f"{INPUTS}/pages.rb"]),
    ("php", "carts, loaded and stored, with USE_ZEND_ALLOC=0", ["php", "-n", f"{INPUTS}/carts.php"]),
    ("node", "buffers, joined, compressed and hashed", ["node", f"{INPUTS}/uploads.js"]),
]

ENVIRONMENT = {
    # Python and PHP bypass their own allocators.
    "PYTHONMALLOC": "malloc",
    "USE_ZEND_ALLOC": "0",
    # Python and Perl hash the same way in every run.
    "PYTHONHASHSEED": "0",
    "PERL_HASH_SEED": "0",
}


def _is_installed(program: str) -> bool:
    if shutil.which(program):
        return True
    print(f"Skipping {program}, which is not installed.", file=sys.stderr)
    return False


def _python_with_numpy() -> str | None:
    """A distribution's NumPy belongs to its own Python, which need not be the one that runs us."""
    look = "import importlib.util, sys; sys.exit(not importlib.util.find_spec('numpy'))"
    for python in filter(shutil.which, [sys.executable, "/usr/bin/python3"]):
        if subprocess.run([python, "-I", "-c", look], check=False).returncode == 0:
            return python
    print("Skipping NumPy, which is not installed.", file=sys.stderr)
    return None


def benchmarks() -> list[Benchmark]:
    found = [
        of_command(name, about, command, ENVIRONMENT)
        for name, about, command in COMMANDS
        if _is_installed(command[0])
    ]
    if _is_installed("git"):
        about = "imports, packs and reads a history"
        found.append(of_command("git", about, ["sh", f"{INPUTS}/history.sh"]))
    if python := _python_with_numpy():
        about = "arithmetic on arrays of 8 KiB to 8 MiB"
        found.append(of_command("numpy", about, [python, "-I", f"{INPUTS}/grids.py"]))
    if _is_installed(redis.SERVER):
        about = "a server takes pipelined writes, reads and deletes"
        found.append(Benchmark("redis", about, redis.start))
    if _is_installed(mariadb.SERVER) and _is_installed(mariadb.CLIENT):
        about = f"a server with a thread for each of {mariadb.CLIENTS} clients runs short queries"
        found.append(Benchmark("mariadb", about, mariadb.start))
    return found
