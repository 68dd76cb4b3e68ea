#!/bin/bash
# Fills a server, saves from a forked child, reloads, and frees on a background thread.
packages=(redis-server redis-tools)
subjects=(redis-check-rdb redis-benchmark) # redis-server is a link to the first
proof='^200003$'

saved() {
    redis-cli info persistence | grep rdb_bgsave_in_progress:0
}

run() {
    redis-server --bind 127.0.0.1 --enable-debug-command local --io-threads 2 >&2 &
    await redis-cli ping
    redis-cli debug populate 200000 key 100
    redis-benchmark -q -n 50000 -P 16 -d 300 -t set,lpush,hset >&2
    redis-cli bgsave
    await saved
    redis-cli debug reload nosave
    redis-cli dbsize
    redis-cli debug digest
    redis-cli flushall async
    redis-cli shutdown nosave
    wait $!
}
