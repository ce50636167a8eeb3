-- Values travel as text, and take their types from _dp_like and _dp_key_like.
CREATE OR REPLACE TEMP MACRO _dp_bin_rows(_dp_json, _dp_like, _dp_key_like) AS TABLE
SELECT cast_to_type(_dp.key, _dp_key_like) AS key, _dp.bin,
    cast_to_type(_dp.lo, _dp_like) AS lo, cast_to_type(_dp.hi, _dp_like) AS hi, _dp.count, _dp.prefix
FROM (SELECT unnest(from_json(_dp_json, '[{
    "key": "VARCHAR", "bin": "INTEGER", "lo": "VARCHAR", "hi": "VARCHAR", "count": "DOUBLE", "prefix": "DOUBLE"
}]')) AS _dp);

-- A NULL of a column's type, or of a struct of several. It reads no row, and leaves a wrong name for the call to report.
CREATE OR REPLACE TEMP MACRO _dp_columns_of(_dp_table, _dp_names) AS TABLE
SELECT COLUMNS(lambda _dp_name: _dp_name = '_dp_none' OR list_contains(_dp_names, lower(_dp_name)))
FROM query_table(CASE
    WHEN regexp_matches(_dp_table, '^"|\.') THEN _dp_table
    ELSE '"' || replace(_dp_table, '"', '""') || '"'
END), (SELECT '' AS _dp_none)
LIMIT 0;

CREATE OR REPLACE TEMP MACRO _dp_null_of(_dp_table, _dp_column) AS (
    WITH _dp_columns AS (FROM _dp_columns_of(_dp_table, from_json(lower(to_json(
        CASE WHEN typeof(_dp_column) LIKE '%]' THEN to_json(_dp_column) ELSE to_json([_dp_column]) END
    )::VARCHAR), '["VARCHAR"]')))
    FROM query(CASE
        WHEN typeof(_dp_column) LIKE '%]' THEN 'SELECT _dp FROM (SELECT * EXCLUDE (_dp_none) FROM _dp_columns) _dp'
        ELSE 'SELECT #1 FROM _dp_columns'
    END)
);

CREATE OR REPLACE TEMP MACRO _dp_publish(
    _dp_table, _dp_column, _dp_by, eps, method, lo, hi, bins, width, keys, workload, name, edges, delta
) AS _dp_call('dp_histogram', {
    'table': _dp_table::VARCHAR, 'column': _dp_argument(_dp_column), 'by_column': _dp_by::VARCHAR,
    'eps': eps::VARCHAR, 'method': method::VARCHAR, 'lo': _dp_argument(lo), 'hi': _dp_argument(hi),
    'bins': _dp_argument(bins), 'width': _dp_argument(width), 'keys': _dp_argument(keys),
    'workload': workload::VARCHAR, 'name': name::VARCHAR, 'edges': _dp_argument(edges), 'delta': delta::VARCHAR
});

CREATE OR REPLACE TEMP MACRO dp_histogram(
    _dp_table, _dp_column, eps := NULL, method := NULL, lo := NULL, hi := NULL, bins := NULL, width := NULL,
    keys := NULL, workload := NULL, name := NULL, edges := NULL, delta := NULL
) AS TABLE SELECT * EXCLUDE (key) FROM _dp_bin_rows(
    _dp_publish(_dp_table, _dp_column, NULL, eps, method, lo, hi, bins, width, keys, workload, name, edges, delta),
    _dp_null_of(_dp_table, _dp_column), ''
);

CREATE OR REPLACE TEMP MACRO dp_histogram_by(
    _dp_table, _dp_column, _dp_by, eps := NULL, method := NULL, lo := NULL, hi := NULL, bins := NULL, width := NULL,
    keys := NULL, workload := NULL, name := NULL, edges := NULL, delta := NULL
) AS TABLE FROM _dp_bin_rows(
    _dp_publish(_dp_table, _dp_column, _dp_by, eps, method, lo, hi, bins, width, keys, workload, name, edges, delta),
    _dp_null_of(_dp_table, _dp_column), _dp_null_of(_dp_table, _dp_by)
);
