"""MariaDB under load. Each client sends a few long programs, so the server sets the pace."""

import os
import pwd
import shutil
import subprocess
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from . import process
from .allocators import Allocator
from .build import BENCH
from .errors import BenchError
from .server import SOCKET, Loaded

SERVER = shutil.which("mariadbd") or "/usr/sbin/mariadbd"
CLIENT = "mariadb"
CLIENTS = 4  # the server gives each a thread


def _ask(socket: Path, statements: str) -> bytes:
    command = [CLIENT, "--no-defaults", "--protocol=socket", f"--socket={socket}", "--batch"]
    variables = {"PATH": os.environ["PATH"]}
    done = subprocess.run(
        command, input=statements.encode(), env=variables, capture_output=True, check=False
    )
    if done.returncode != 0:
        raise BenchError(f"{CLIENT}: {done.stderr.decode(errors='replace').strip()[-500:]}")
    return done.stdout


def _load(socket: Path) -> bytes:
    """Each client has a database of its own, so that no reply depends on who ran first."""
    work = (BENCH / "programs/shop.sql").read_text()
    scripts = [f"CREATE DATABASE shop{n};\nUSE shop{n};\n{work}" for n in range(CLIENTS)]
    try:
        with ThreadPoolExecutor(CLIENTS) as pool:
            return b"".join(pool.map(lambda script: _ask(socket, script), scripts))
    finally:
        _ask(socket, "SHUTDOWN")


@contextmanager
def start(allocator: Allocator, huge_pages: bool) -> Iterator[Loaded]:
    # With no InnoDB and no accounts, it starts in an empty folder and seldom waits for the disk.
    options = "--no-defaults --skip-networking --skip-grant-tables --skip-innodb"
    options += " --default-storage-engine=MyISAM --skip-sync-frm"
    options += f" --socket={SOCKET} --user={pwd.getpwuid(os.getuid()).pw_name}"
    # It needs the full path of its folder. Its temporary tables go there too, since a server that
    # starts deletes any that it finds, and their owner then crashes.
    in_own_folder = 'exec "$@" --datadir="$PWD" --tmpdir="$PWD"'
    command = ["sh", "-c", in_own_folder, "sh", SERVER, *options.split()]
    with process.start(command, allocator, huge_pages) as server:
        yield Loaded(server, "ready for connections", _load)
