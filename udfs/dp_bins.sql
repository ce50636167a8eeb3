CREATE OR REPLACE TEMP MACRO dp_bins(_dp_release, key := NULL) AS TABLE SELECT * EXCLUDE (key) FROM _dp_bin_rows(
    _dp_call('dp_bins', {'name': _dp_release::VARCHAR, 'key': key::VARCHAR}),
    (SELECT _dp_lo FROM query_table(_dp_table_of(_dp_release)) LIMIT 0), ''
);
