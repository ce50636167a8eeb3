CREATE OR REPLACE TEMP MACRO _dp_period_rows(_dp_json, _dp_like) AS TABLE
SELECT cast_to_type(_dp.period_start, _dp_like) AS period_start, cast_to_type(_dp.period_end, _dp_like) AS period_end,
    _dp.count
FROM (SELECT unnest(from_json(_dp_json, '[{"period_start": "VARCHAR", "period_end": "VARCHAR", "count": "DOUBLE"}]')) AS _dp);

CREATE OR REPLACE TEMP MACRO dp_series(
    _dp_table, _dp_column, _dp_time, every := NULL, since := NULL, until := NULL, eps := NULL, method := NULL,
    lo := NULL, hi := NULL, bins := NULL, width := NULL, keys := NULL, workload := NULL, name := NULL, edges := NULL
) AS TABLE FROM _dp_period_rows(_dp_call('dp_series', {
    'table': _dp_table::VARCHAR, 'column': _dp_argument(_dp_column), 'time_column': _dp_time::VARCHAR,
    'every': every::VARCHAR, 'since': since::VARCHAR, 'until': until::VARCHAR, 'eps': eps::VARCHAR,
    'method': method::VARCHAR, 'lo': _dp_argument(lo), 'hi': _dp_argument(hi), 'bins': _dp_argument(bins),
    'width': _dp_argument(width), 'keys': _dp_argument(keys), 'workload': workload::VARCHAR, 'name': name::VARCHAR,
    'edges': _dp_argument(edges)
}), _dp_null_of(_dp_table, _dp_time));
