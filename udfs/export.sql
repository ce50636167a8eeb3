-- What an export stores besides dp_range.sql, for DuckDB with no Python.

CREATE MACRO dp_releases() AS TABLE
SELECT name, label AS table_name, column_name, method, eps, (axis ->> 'bins')::INTEGER AS bins, published_at, retired,
    by_column, unit_column AS unit, max_rows
FROM _dpsql.dp_published JOIN _dpsql.dp_places USING (account) ORDER BY number ASC;

CREATE MACRO dp_bins(_dp_release, key := NULL) AS TABLE
SELECT * EXCLUDE (_dp_part, _dp_wanted) FROM (
    SELECT _dp_part, _dp_bin AS bin, _dp_lo AS lo, _dp_hi AS hi, _dp_count AS count, _dp_prefix AS prefix
    FROM query_table(_dp_table_of(_dp_release))
) JOIN (
    SELECT _dp_part_of(from_json(_dp_facts_of(_dp_release), '{"parts": ["VARCHAR"]}').parts, key) AS _dp_wanted
) ON _dp_part = _dp_wanted
ORDER BY bin ASC;
