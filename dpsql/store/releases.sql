-- The releases, since format 2. See records.py. Each is written with an entry of the ledger, whose key serves both.
CREATE TABLE {store}.dp_release (
    number INTEGER NOT NULL,
    name VARCHAR NOT NULL,
    account VARCHAR NOT NULL,
    kind VARCHAR NOT NULL,
    method VARCHAR NOT NULL,
    eps DECIMAL(24, 12) NOT NULL, -- the searches for bounds and keys included, and every charge of a series
    delta VARCHAR NOT NULL, -- an exact decimal
    covers VARCHAR NOT NULL, -- what its error bars cover
    published_at TIMESTAMP NOT NULL, -- UTC
    retired BOOLEAN NOT NULL,
    call VARCHAR NOT NULL, -- JSON: the arguments, in one spelling
    unit_column VARCHAR, -- NULL where ε is per row
    max_rows INTEGER,
    frames VARCHAR NOT NULL -- JSON: for each histogram, its columns and their axes
);

-- Arrays are little-endian. The counts are flat, with the last axis fastest. See histograms/error_tree.py.
CREATE TABLE {store}.dp_cells (
    release INTEGER NOT NULL,
    histogram INTEGER NOT NULL,
    batch INTEGER NOT NULL, -- 0; a series has a row for each call, with the number of its first period and no tails of time
    levels VARCHAR NOT NULL, -- JSON: the number of nodes in each level of the error tree
    counts BLOB NOT NULL, -- doubles
    parents BLOB NOT NULL, -- 32-bit integers
    spreads BLOB NOT NULL -- doubles
);

-- What ties the columns of a whole table's release together. See ties.py.
CREATE TABLE {store}.dp_ties (release INTEGER NOT NULL, archive BLOB NOT NULL);

-- Of a series: arrays of doubles. See series.py.
CREATE TABLE {store}.dp_periods (release INTEGER NOT NULL, totals BLOB NOT NULL, memory BLOB NOT NULL);
