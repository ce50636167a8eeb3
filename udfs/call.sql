-- Python cannot register a table function, so each one here unnests the JSON that a scalar function returns.
-- {call} is that function, under a name of this connection's own.

CREATE OR REPLACE TEMP MACRO _dp_call(_dp_function, _dp_arguments) AS {call}(to_json({
    'function': _dp_function,
    'arguments': _dp_arguments,
    'database': current_database(),
    'schema': current_schema(),
    'zone': current_setting('TimeZone'),
    'temporary': (SELECT list(table_name) FROM duckdb_tables() WHERE temporary)
})::VARCHAR);
