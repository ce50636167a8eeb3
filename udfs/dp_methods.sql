CREATE OR REPLACE TEMP MACRO _dp_method_rows(_dp_json) AS TABLE
SELECT unnest(from_json(_dp_json, '[{
    "name": "VARCHAR", "components": "VARCHAR", "cost": "VARCHAR", "best_for": "VARCHAR", "guarantee": "VARCHAR"
}]'), recursive := true);

CREATE OR REPLACE TEMP MACRO dp_methods() AS TABLE FROM _dp_method_rows(_dp_call('dp_methods', NULL));
