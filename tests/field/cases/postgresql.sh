#!/bin/bash
# A new cluster, concurrent transactions, a parallel query compiled by LLVM, and a dump.
packages=(postgresql-15)
subjects=(postgres pgbench psql)
proof='actually processed: 1000/1000'

run() {
    export PATH=/usr/lib/postgresql/15/bin:$PATH PGDATA=data PGHOST=127.0.0.1 PGDATABASE=postgres
    initdb --no-sync --auth=trust >&2
    pg_ctl start --options='-h 127.0.0.1 -k /tmp -c fsync=off -c jit_above_cost=1000' >&2
    pgbench --initialize --scale=2
    pgbench --client=4 --jobs=2 --transactions=250 --random-seed=1 | grep processed
    psql -c 'SET parallel_setup_cost = 0' -c "SELECT md5(string_agg(digest, '' ORDER BY digest))
        FROM (SELECT md5(aid || ':' || abalance) AS digest FROM pgbench_accounts) AS digests"
    pg_dump --table=pgbench_accounts | grep '^[0-9]' | sort | sha256sum
    pg_ctl stop >&2
}
