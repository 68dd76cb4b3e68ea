-- Fills, indexes, rewrites and queries a table in memory.
CREATE TABLE notes(id INTEGER PRIMARY KEY, topic TEXT, body TEXT);
WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < 90000)
INSERT INTO notes
SELECT n, 'topic-' || (n * 37 % 2003), printf('%.*c', 20 + n % 300, 'x') FROM numbers;
CREATE INDEX by_topic ON notes(topic);
UPDATE notes SET body = replace(body, 'xxxxxxxx', topic) WHERE id % 3 = 0;
DELETE FROM notes WHERE id % 7 = 0;
SELECT sum(length(bodies))
FROM (SELECT group_concat(upper(body)) AS bodies FROM notes GROUP BY topic);
