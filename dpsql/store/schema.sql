-- The ledger, the same in formats 1 and 2. releases.sql has the rest.
CREATE SCHEMA {store};

CREATE TABLE {store}.dp_format (version INTEGER NOT NULL);

-- Every place where an account's table has been seen.
CREATE TABLE {store}.dp_places (
    account VARCHAR NOT NULL,
    origin VARCHAR NOT NULL,
    schema_name VARCHAR NOT NULL,
    table_name VARCHAR NOT NULL,
    label VARCHAR NOT NULL
);

-- Only ever appended to.
CREATE TABLE {store}.dp_ledger (
    entry INTEGER PRIMARY KEY,
    account VARCHAR NOT NULL,
    recorded_at TIMESTAMP NOT NULL, -- UTC
    event VARCHAR NOT NULL, -- protect, bounds, keys, release, periods, retire or carry (see copies.py)
    eps DECIMAL(24, 12) NOT NULL,
    detail VARCHAR NOT NULL -- JSON, with any δ as an exact decimal
);

-- The names under which queries find remote tables that have an account. It holds no URL and no login.
CREATE TABLE {store}.dp_remote (
    attachment VARCHAR NOT NULL,
    schema_name VARCHAR NOT NULL,
    table_name VARCHAR NOT NULL,
    description VARCHAR NOT NULL -- JSON
);
