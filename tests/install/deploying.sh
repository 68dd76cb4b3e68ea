#!/bin/sh
# deploying.sh systemd|musl|rust|go: that recipe works as docs/deploying.md gives it.
# shellcheck source=tests/install/common.sh
. "$(dirname "$0")/common.sh"

# recipe HEADING: the first block of code under it.
recipe() {
    awk -v heading="## $1" '$0 == heading { found = 1 }
        found && /^```/ { if (++fences == 2) exit; next }
        fences' "$SOURCE_DIR/docs/deploying.md"
}

install_and_move prefix
export CPATH="$work/prefix/include" LIBRARY_PATH="$work/prefix/$LIB"
cat >server.c <<'END'
#include <signal.h>
#include <stdlib.h>

int main(int count, char **arguments)
{
    void *volatile block = malloc(50 << 20);
    return count > 1 && arguments[1] ? raise(SIGKILL) : !block;
}
END

case $1 in
systemd)
    needs systemd-analyze
    "$CC" server.c -o prefix/bin/server
    recipe systemd | sed "s|/usr/local|$work/prefix|g" >server.service
    systemd-analyze verify "$work/server.service" 2>complaints || fail "$(cat complaints)"
    ! grep server.service complaints || fail "systemd complains of the unit"
    command=$(sed -n '/^ExecStart=/,/ -- /p' server.service | tr -d '\\\n' |
        sed "s|^ExecStart=||; s|%S|$work|g; s|%%|%|g")
    mkdir server
    ! $command killed || fail "the server was not killed"
    $command
    prefix/bin/slabmalloc --report server/heap.previous | grep '50.0 MiB at the peak'
    grep '^slabmalloc_limit_bytes.* [1-9]' server/server.prom
    ;;
musl)
    needs musl-gcc
    cp prefix/share/slabmalloc/slabmalloc.c .
    recipe Alpine | sed 's/^cc /musl-gcc /' | sh
    run_on_allocator ./server
    ;;
rust)
    needs cargo
    cargo init --quiet --vcs none --edition 2021 --name server
    recipe Rust >src/main.rs
    cargo build --quiet --offline --release --target-dir target
    run_on_allocator target/release/server
    ;;
go)
    needs go
    recipe 'Go with cgo' >main.go
    go build -o server main.go
    SLABMALLOC_OPTIONS=heap_profile=heap,metrics=server.prom ./server 2>&1 | grep 'in use *50.0 MiB'
    prefix/bin/slabmalloc --report heap | grep '50.0 MiB at the peak'
    grep '^slabmalloc_in_use_bytes' server.prom
    ;;
*) fail "no recipe for $1" ;;
esac
