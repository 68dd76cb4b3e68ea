#!/bin/bash
# A new database, eight clients at once, a full-text index, and a check of the table.
packages=(mariadb-server)
subjects=(mariadbd mariadb-slap)
proof='^rows.50800$'

run() {
    local server=(--no-defaults --datadir="$PWD/data" --innodb-flush-log-at-trx-commit=0)
    local client=(--no-defaults --socket=/tmp/socket --user=nobody)
    mariadb-install-db "${server[@]}" --auth-root-socket-user=nobody >&2
    mariadbd "${server[@]}" --socket=/tmp/socket --skip-networking >&2 &
    await mariadb-admin "${client[@]}" ping
    mariadb "${client[@]}" test -e 'CREATE TABLE notes (id SERIAL, body TEXT)
        SELECT concat(md5(seq), " word", seq % 100, repeat(" pad", seq % 50)) AS body FROM seq_1_to_50000'
    mariadb-slap "${client[@]}" --create-schema=test --concurrency=8 --iterations=10 \
        --number-of-queries=80 --query='INSERT INTO notes (body) VALUES (repeat("long ", 5000))' >&2
    mariadb "${client[@]}" --skip-column-names test -e 'ALTER TABLE notes ADD FULLTEXT (body);
        SELECT md5(group_concat(body ORDER BY body)) FROM notes WHERE MATCH (body) AGAINST ("word7");
        CHECK TABLE notes; SELECT "rows", count(*) FROM notes'
    mariadb-admin "${client[@]}" shutdown
    wait $!
}
