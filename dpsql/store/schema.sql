-- Format 1. Each release also has a table "bins:<its name>"; see releases.py.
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
    event VARCHAR NOT NULL, -- protect, bounds, release, retire or carry (see copies.py)
    eps DECIMAL(24, 12) NOT NULL,
    detail VARCHAR NOT NULL -- JSON
);

CREATE TABLE {store}.dp_published (
    number INTEGER PRIMARY KEY,
    name VARCHAR NOT NULL,
    account VARCHAR NOT NULL,
    column_name VARCHAR NOT NULL,
    method VARCHAR NOT NULL,
    eps DECIMAL(24, 12) NOT NULL, -- the search for bounds included
    bins_eps DECIMAL(24, 12) NOT NULL,
    published_at TIMESTAMP NOT NULL, -- UTC
    retired BOOLEAN NOT NULL,
    call VARCHAR NOT NULL, -- JSON: the arguments, in one spelling
    axis VARCHAR NOT NULL, -- JSON
    tails DOUBLE[][] NOT NULL, -- for each part: below, above, NULL
    by_column VARCHAR, -- with it, the parts are: each key, all other values, NULL
    by_axis VARCHAR, -- JSON
    range_facts VARCHAR NOT NULL, -- JSON, for dp_range
    unit_column VARCHAR, -- NULL where ε is per row
    max_rows INTEGER
);

-- The names under which queries find remote tables that have an account. It holds no URL and no login.
CREATE TABLE {store}.dp_remote (
    attachment VARCHAR NOT NULL,
    schema_name VARCHAR NOT NULL,
    table_name VARCHAR NOT NULL,
    description VARCHAR NOT NULL -- JSON
);
