-- One client of MariaDB: fills two tables, then has many short queries parsed, planned and run.
CREATE TABLE buyers(id INT PRIMARY KEY, name VARCHAR(40), town VARCHAR(20)) ENGINE = MEMORY;
CREATE TABLE orders(id INT PRIMARY KEY, buyer INT, price INT, note VARCHAR(200), KEY(buyer))
ENGINE = MEMORY;
INSERT INTO buyers SELECT seq, CONCAT('buyer-', seq), CONCAT('town-', seq % 37) FROM seq_0_to_999;
INSERT INTO orders SELECT seq, seq * 31 % 1000, seq * 7 % 500, REPEAT('x', seq % 200)
FROM seq_1_to_8000;

DELIMITER //
BEGIN NOT ATOMIC
    DECLARE total BIGINT DEFAULT 0;
    FOR n IN 1 .. 500 DO
        EXECUTE IMMEDIATE CONCAT(
            'SELECT SUM(size) INTO @length FROM (',
            '  SELECT LENGTH(JSON_ARRAY(name, GROUP_CONCAT(note ORDER BY price))) size',
            '  FROM buyers JOIN orders ON buyer = buyers.id',
            '  WHERE buyers.id IN (', n % 1000, ', ', n * 7 % 1000, ') GROUP BY buyers.id',
            ') summaries');
        EXECUTE IMMEDIATE CONCAT(
            'UPDATE orders SET note = REPEAT("y", ', n % 150, ') WHERE id = ', n);
        SET total = total + @length;
    END FOR;
    SELECT total;
END//
