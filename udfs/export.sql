-- What an export stores for DuckDB with no Python. dpsql/releases/plain_tables.py makes the tables.
-- A macro's argument is captured by a column of the same name, so each is read in a query of its own.

CREATE MACRO dp_releases() AS TABLE
SELECT * EXCLUDE (number, covers, axes, shown) FROM _dpsql.dp_listed WHERE shown ORDER BY number ASC;

CREATE MACRO _dp_key_error(_dp_keys) AS error(CASE
    WHEN _dp_keys IS NULL THEN 'This release has no keys. Leave key out.' ELSE 'Give key=> one of: ' || _dp_keys
END);

CREATE MACRO _dp_bins_of(_dp_release) AS TABLE FROM query_table('_dpsql."bins:' || replace(_dp_release, '"', '""') || '"');

CREATE MACRO dp_bins(_dp_release, key := NULL) AS TABLE
SELECT bin, lo, hi, count, prefix FROM _dp_bins_of(_dp_release) JOIN (
    SELECT CASE
        WHEN bool_or(_dp_key IS NOT DISTINCT FROM _dp_wanted) THEN any_value(_dp_wanted)
        ELSE _dp_key_error(string_agg(DISTINCT _dp_key, ', '))
    END AS _dp_wanted FROM (SELECT key::VARCHAR AS _dp_wanted), _dp_bins_of(_dp_release)
) ON _dp_key IS NOT DISTINCT FROM _dp_wanted
ORDER BY bin ASC;

-- Where a bound lies: in ticks, or for floats in values.
CREATE MACRO _dp_position(_dp_text, _dp_kind, _dp_scale, _dp_keys) AS CASE
    WHEN _dp_kind = 'category'
        THEN coalesce(list_position(_dp_keys, _dp_text) - 1, error(_dp_text || ' is not one of the keys.'))
    WHEN _dp_text ILIKE '%inf%' THEN _dp_text::DOUBLE
    WHEN _dp_kind = 'zoned' THEN epoch_us(_dp_text::TIMESTAMPTZ) * _dp_scale
    WHEN _dp_kind = 'time' THEN epoch_us(_dp_text::TIMESTAMP) * _dp_scale
    WHEN _dp_kind = 'too large' THEN error('The bounds of this release are too large for plain SQL. Use dpsql.')
    WHEN _dp_kind = 'single' THEN _dp_text::FLOAT
    WHEN _dp_kind = 'double' THEN _dp_text::DOUBLE
    ELSE round(_dp_text::DOUBLE * _dp_scale, 7)
END;

-- DuckDB 1.4 loses the CTEs of a macro that a later version stored, so the body is kept as text: export_range.sql.
CREATE MACRO dp_range(_dp_release, _dp_low, _dp_high, key := NULL, confidence := 0.95) AS TABLE
SELECT _dp_bar.* FROM (
    SELECT _dp_release::VARCHAR AS wanted, key::VARCHAR AS one_key, confidence::DOUBLE AS sure,
        typeof(_dp_low) LIKE 'STRUCT%' OR typeof(_dp_high) LIKE 'STRUCT%' AS named,
        _dp_low::VARCHAR AS lo, _dp_high::VARCHAR AS hi, to_json(_dp_low) AS los, to_json(_dp_high) AS his
) _dp, LATERAL (FROM query({range})) _dp_bar;
