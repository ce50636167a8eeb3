-- Values travel as text, and take their types from _dp_like and _dp_key_like.
CREATE OR REPLACE TEMP MACRO _dp_bin_rows(_dp_json, _dp_like, _dp_key_like) AS TABLE
SELECT cast_to_type(_dp.key, _dp_key_like) AS key, _dp.bin,
    cast_to_type(_dp.lo, _dp_like) AS lo, cast_to_type(_dp.hi, _dp_like) AS hi, _dp.count, _dp.prefix
FROM (SELECT unnest(from_json(_dp_json, '[{
    "key": "VARCHAR", "bin": "INTEGER", "lo": "VARCHAR", "hi": "VARCHAR", "count": "DOUBLE", "prefix": "DOUBLE"
}]')) AS _dp);

-- A NULL of a column's type. It reads no row, and leaves a wrong column for the function to report.
CREATE OR REPLACE TEMP MACRO _dp_null_of(_dp_table, _dp_column) AS (
    SELECT #1 FROM (
        SELECT COLUMNS(lambda _dp_name: lower(_dp_name) IN (lower(_dp_column), '_dp_none'))
        FROM query_table(CASE
            WHEN regexp_matches(_dp_table, '^"|\.') THEN _dp_table
            ELSE '"' || replace(_dp_table, '"', '""') || '"'
        END), (SELECT '' AS _dp_none)
        LIMIT 0
    )
);

CREATE OR REPLACE TEMP MACRO _dp_publish(
    _dp_table, _dp_column, _dp_by, eps, method, lo, hi, bins, width, keys, workload, name
) AS _dp_call('dp_histogram', {
    'table': _dp_table::VARCHAR, 'column': _dp_column::VARCHAR, 'by_column': _dp_by::VARCHAR, 'eps': eps::VARCHAR,
    'method': method::VARCHAR, 'lo': lo::VARCHAR, 'hi': hi::VARCHAR, 'bins': bins::VARCHAR, 'width': width::VARCHAR,
    'keys': to_json(keys)::VARCHAR, 'workload': workload::VARCHAR, 'name': name::VARCHAR
});

CREATE OR REPLACE TEMP MACRO dp_histogram(
    _dp_table, _dp_column, eps := NULL, method := NULL, lo := NULL, hi := NULL, bins := NULL, width := NULL,
    keys := NULL, workload := NULL, name := NULL
) AS TABLE SELECT * EXCLUDE (key) FROM _dp_bin_rows(
    _dp_publish(_dp_table, _dp_column, NULL, eps, method, lo, hi, bins, width, keys, workload, name),
    _dp_null_of(_dp_table, _dp_column), ''
);

CREATE OR REPLACE TEMP MACRO dp_histogram_by(
    _dp_table, _dp_column, _dp_by, eps := NULL, method := NULL, lo := NULL, hi := NULL, bins := NULL, width := NULL,
    keys := NULL, workload := NULL, name := NULL
) AS TABLE FROM _dp_bin_rows(
    _dp_publish(_dp_table, _dp_column, _dp_by, eps, method, lo, hi, bins, width, keys, workload, name),
    _dp_null_of(_dp_table, _dp_column), _dp_null_of(_dp_table, _dp_by)
);
