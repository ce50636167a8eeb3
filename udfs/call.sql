-- Python cannot register a table function, so each one here unnests the JSON that a scalar function returns.
-- {call} is that function, under a name of this connection's own.

-- An argument as JSON: the text of a plain value, or a list or an object.
CREATE OR REPLACE TEMP MACRO _dp_argument(_dp_value) AS CASE
    WHEN regexp_matches(typeof(_dp_value), '^(STRUCT|MAP)|]$') THEN to_json(_dp_value) ELSE to_json(_dp_value::VARCHAR)
END;

CREATE OR REPLACE TEMP MACRO _dp_call(_dp_function, _dp_arguments) AS {call}(to_json({
    'function': _dp_function,
    'arguments': _dp_arguments,
    'database': current_database(),
    'schema': current_schema(),
    'zone': current_setting('TimeZone'),
    'temporary': (SELECT list(table_name) FROM duckdb_tables() WHERE temporary)
})::VARCHAR);
