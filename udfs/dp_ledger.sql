CREATE OR REPLACE TEMP MACRO _dp_budget_rows(_dp_json) AS TABLE
SELECT unnest(from_json(_dp_json, '[{
    "table_name": "VARCHAR", "budget": "DECIMAL(24, 12)", "spent": "DECIMAL(24, 12)", "remaining": "DECIMAL(24, 12)"
}]'), recursive := true);

CREATE OR REPLACE TEMP MACRO dp_budget() AS TABLE FROM _dp_budget_rows(_dp_call('dp_budget', NULL));

CREATE OR REPLACE TEMP MACRO dp_protect(_dp_table, budget := NULL, unit := NULL, max_rows := NULL, delta := NULL) AS TABLE
FROM _dp_budget_rows(_dp_call('dp_protect', {
    'table': _dp_table::VARCHAR, 'budget': budget::VARCHAR, 'unit': unit::VARCHAR, 'max_rows': max_rows::VARCHAR,
    'delta': delta::VARCHAR
}));

CREATE OR REPLACE TEMP MACRO _dp_release_rows(_dp_json) AS TABLE
SELECT unnest(from_json(_dp_json, '[{
    "name": "VARCHAR", "table_name": "VARCHAR", "column_name": "VARCHAR", "method": "VARCHAR",
    "eps": "DECIMAL(24, 12)", "bins": "INTEGER", "published_at": "TIMESTAMP", "retired": "BOOLEAN",
    "by_column": "VARCHAR", "unit": "VARCHAR", "max_rows": "INTEGER"
}]'), recursive := true);

CREATE OR REPLACE TEMP MACRO dp_releases() AS TABLE FROM _dp_release_rows(_dp_call('dp_releases', NULL));

CREATE OR REPLACE TEMP MACRO dp_retire(_dp_release) AS TABLE
FROM _dp_release_rows(_dp_call('dp_retire', {'name': _dp_release::VARCHAR}));

CREATE OR REPLACE TEMP MACRO _dp_ledger_rows(_dp_json) AS TABLE
SELECT unnest(from_json(_dp_json, '[{
    "happened_at": "TIMESTAMP", "table_name": "VARCHAR", "event": "VARCHAR", "name": "VARCHAR",
    "eps": "DECIMAL(24, 12)", "delta": "DOUBLE"
}]'), recursive := true);

CREATE OR REPLACE TEMP MACRO dp_ledger() AS TABLE FROM _dp_ledger_rows(_dp_call('dp_ledger', NULL));
