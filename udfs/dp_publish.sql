CREATE OR REPLACE TEMP MACRO _dp_content_rows(_dp_json) AS TABLE
SELECT unnest(from_json(_dp_json, '[{"columns": ["VARCHAR"], "cells": "INTEGER", "eps": "DOUBLE"}]'), recursive := true);

CREATE OR REPLACE TEMP MACRO dp_publish(
    _dp_table, eps := NULL, "columns" := NULL, queries := NULL, delta := NULL, lo := NULL, hi := NULL, keys := NULL,
    name := NULL
) AS TABLE FROM _dp_content_rows(_dp_call('dp_publish', {
    'table': _dp_table::VARCHAR, 'eps': eps::VARCHAR, 'columns': _dp_argument("columns"),
    'queries': _dp_argument(queries), 'delta': delta::VARCHAR, 'lo': _dp_argument(lo), 'hi': _dp_argument(hi),
    'keys': _dp_argument(keys), 'name': name::VARCHAR
}));

-- Its columns are the table's, so Python writes the query.
CREATE OR REPLACE TEMP MACRO dp_synthetic(_dp_release, "rows" := NULL) AS TABLE
FROM query({task}('synthetic_sql', to_json({'name': _dp_release::VARCHAR, 'rows': "rows"::VARCHAR})::VARCHAR)[1][1]);
