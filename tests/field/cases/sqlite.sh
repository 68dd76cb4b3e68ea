#!/bin/bash
# A full-text index, a sort on threads, and an integrity check.
packages=(sqlite3)
subjects=(sqlite3)
proof='^[0-9]{3,} files$'

run() {
    sqlite3 -bail index.db <<END
PRAGMA threads = 4;
CREATE VIRTUAL TABLE files USING fts5(name, body);
INSERT INTO files SELECT name, data FROM fsdir('$corpus') WHERE data NOT NULL ORDER BY name;
SELECT name FROM files('socket AND buffer') ORDER BY rank, name;
CREATE TABLE numbers AS SELECT value, hex(sha3(value)) AS digest FROM generate_series(1, 200000);
CREATE INDEX by_digest ON numbers (digest);
VACUUM;
PRAGMA integrity_check;
.sha3sum numbers
SELECT count(*) || ' files' FROM files;
END
}
