-- {task} is a Python function with no side effect. See dpsql/sql/scratch.py.

CREATE OR REPLACE TEMP MACRO dp_bins(_dp_release, key := NULL) AS TABLE SELECT * EXCLUDE (key) FROM _dp_bin_rows(
    _dp_call('dp_bins', {'name': _dp_release::VARCHAR, 'key': key::VARCHAR}),
    (FROM query({task}('bins_type', _dp_release::VARCHAR)[1][1])), ''
);

CREATE OR REPLACE TEMP MACRO dp_range(_dp_release, _dp_low, _dp_high, key := NULL, confidence := 0.95) AS TABLE
SELECT _dp[1]::DOUBLE AS estimate, _dp[2]::DOUBLE AS low, _dp[3]::DOUBLE AS high, _dp[4] AS covers
FROM (SELECT unnest({task}('range', to_json({
    'name': _dp_release::VARCHAR, 'lo': _dp_argument(_dp_low), 'hi': _dp_argument(_dp_high), 'key': key::VARCHAR,
    'confidence': confidence::VARCHAR, 'zone': current_setting('TimeZone')
})::VARCHAR)) AS _dp);

-- The rewriter replaces these two. They are here to give a query its types, and a use elsewhere its error.
CREATE OR REPLACE TEMP MACRO dp_low(_dp_value, confidence := 0.95) AS cast_to_type(error(
    'dp_low and dp_high take aggregates of a protected table, in the SELECT that reads it, through dpsql.connect.'
), _dp_value);

CREATE OR REPLACE TEMP MACRO dp_high(_dp_value, confidence := 0.95) AS dp_low(_dp_value);
