-- A count with its error bar, in plain SQL, so that an export can carry it. `_dp_facts` describes the release's axis:
-- see range_facts in dpsql/store/releases.py. The variance is explained at Estimate.details.

-- Where a bound lies, in ticks (for floats, in values) from the start of the first bin.
CREATE OR REPLACE {temp} MACRO _dp_offset(_dp_text, kind, keys, scale, origin) AS CASE
    WHEN _dp_text ILIKE '%inf%' AND kind <> 'category' THEN _dp_text::DOUBLE
    WHEN kind = 'category' THEN coalesce(list_position(keys, _dp_text) - 1, error(_dp_text || ' is not a key.'))
    WHEN kind = 'zoned' THEN epoch_us(_dp_text::TIMESTAMPTZ)
    WHEN kind = 'time' THEN epoch_us(_dp_text::TIMESTAMP)
    WHEN kind = 'too large' THEN error('The bounds of this release are too large for dp_range. Use COUNT(*).')
    ELSE _dp_text::DOUBLE
END * scale - origin;

-- A number, rid of what floats add to a whole one.
CREATE OR REPLACE {temp} MACRO _dp_snap(_dp_x) AS round(_dp_x, 7);

-- The bin that holds an offset; where a bin starts; and how many bins, with a fraction, lie below an offset in bin i.
CREATE OR REPLACE {temp} MACRO _dp_index(_dp_x, width, bins, floats) AS least(bins - 1, greatest(0, CASE
    WHEN floats THEN floor(_dp_snap(_dp_x / width)) ELSE ceil(_dp_snap((_dp_x + 1) / width)) - 1
END));

CREATE OR REPLACE {temp} MACRO _dp_start(_dp_i, width, floats) AS
CASE WHEN floats THEN _dp_i * width ELSE floor(_dp_snap(_dp_i * width)) END;

CREATE OR REPLACE {temp} MACRO _dp_cut(_dp_x, _dp_i, _dp_first, _dp_end) AS
_dp_i + least(1, greatest(0, round((_dp_x - _dp_first) / (_dp_end - _dp_first), 9)));

-- How much of the deviation at edge m shows in the prefix sum at x.
CREATE OR REPLACE {temp} MACRO _dp_hat(_dp_m, _dp_x, _dp_n) AS CASE
    WHEN _dp_m = _dp_n THEN _dp_x / _dp_n
    WHEN _dp_x <= _dp_m THEN greatest(0, 1 - (_dp_m - _dp_x) / (_dp_m & -_dp_m))
    ELSE greatest(0, 1 - (_dp_x - _dp_m) / least(_dp_m & -_dp_m, _dp_n - _dp_m))
END;

CREATE OR REPLACE {temp} MACRO _dp_part_of(_dp_keys, _dp_key) AS CASE
    WHEN _dp_keys IS NULL AND _dp_key IS NULL THEN 0
    WHEN _dp_keys IS NULL THEN error('This release has no keys. Leave key out.')
    ELSE coalesce(
        list_position(_dp_keys, _dp_key::VARCHAR) - 1, error('Give key=> one of: ' || list_aggr(_dp_keys, 'string_agg', ', '))
    )
END;

CREATE OR REPLACE {temp} MACRO _dp_range_in(_dp_table, _dp_facts, _dp_from, _dp_to, key := NULL, confidence := 0.95) AS TABLE
-- Each step is a query of its own and uses only columns of the one before, which keeps planning short.
WITH _dp_given AS NOT MATERIALIZED (
    SELECT _dp_from::VARCHAR AS _dp_a, _dp_to::VARCHAR AS _dp_b, key::VARCHAR AS _dp_k, confidence::DOUBLE AS _dp_c,
        from_json(_dp_facts, '{
            "kind": "VARCHAR", "scale": "DOUBLE", "origin": "DOUBLE", "span": "DOUBLE", "width": "DOUBLE",
            "bins": "BIGINT", "least": "DOUBLE", "most": "DOUBLE", "keys": ["VARCHAR"], "parts": ["VARCHAR"],
            "tails": [["DOUBLE"]], "tail_variance": "DOUBLE", "clearly": "DOUBLE", "covers": "VARCHAR"
        }') AS _dp_f
), _dp_offsets AS NOT MATERIALIZED (
    SELECT *, kind = 'float' AS floats, _dp_part_of(parts, _dp_k) AS part,
        CASE WHEN _dp_c > 0 AND _dp_c < 1 THEN 1 - _dp_c ELSE error('confidence must lie between 0 and 1.') END AS alpha,
        CASE WHEN _dp_a IS NULL THEN '-inf' ELSE _dp_offset(_dp_a, kind, keys, scale, origin) END AS a0,
        CASE WHEN _dp_b IS NULL THEN 'inf' ELSE _dp_offset(_dp_b, kind, keys, scale, origin) END AS b0
    FROM (SELECT _dp_a, _dp_b, _dp_k, _dp_c, _dp_f.* FROM _dp_given)
), _dp_ends AS NOT MATERIALIZED (
    -- From a up to, not including, b.
    SELECT *, CASE WHEN floats THEN a0 ELSE ceil(_dp_snap(a0)) END AS a,
        CASE WHEN floats THEN b0 ELSE floor(_dp_snap(b0)) + 1 END AS b,
        tails[part + 1][1] AS below, tails[part + 1][2] AS above, sqrt(-2 * ln(alpha / 2)) AS t
    FROM _dp_offsets
), _dp_indexes AS NOT MATERIALIZED (
    SELECT *, _dp_index(a, width, bins, floats) AS i, _dp_index(greatest(a, b), width, bins, floats) AS j,
        a < b OR (a = b AND floats) AS filled,
        -- The normal quantile, by Abramowitz and Stegun 26.2.23.
        t - (2.515517 + t * (0.802853 + t * 0.010328)) / (1 + t * (1.432788 + t * (0.189269 + t * 0.001308))) AS z
    FROM _dp_ends
), _dp_cuts AS NOT MATERIALIZED (
    SELECT bins, part, i::BIGINT AS i, j::BIGINT AS j, filled, below, above, alpha, z, tail_variance, covers,
        _dp_cut(a, i, _dp_start(i, width, floats), least(_dp_start(i + 1, width, floats), span)) AS x,
        _dp_cut(greatest(a, b), j, _dp_start(j, width, floats), least(_dp_start(j + 1, width, floats), span)) AS y,
        floats AND b >= 0 AND b < span AS opens, -- a float on an edge takes in the value that opens the next bin
        filled AND a <= "least" AND b >= 0 AND "least" < 0 AS all_below,
        filled AND b > most AND a <= span AND most >= span AS all_above,
        filled AND a < 0 AND below > clearly AS rows_below, filled AND b > span AND above > clearly AS rows_above
    FROM _dp_indexes
), _dp_edges AS NOT MATERIALIZED (
    -- The two end bins, the total, and the edges above both ends in the binary tree.
    SELECT *, unnest(list_distinct([i + 1, j + 1, bins] || flatten(list_transform(
        range(ceil(log2(bins))::BIGINT), lambda h: [((i >> h) | 1) << h, ((j >> h) | 1) << h]
    )))) AS m
    FROM _dp_cuts
), _dp_terms AS NOT MATERIALIZED (
    SELECT *, least(y, m) - greatest(x, m - 1) AS share,
        -- A split bin's rows may all lie in the range, or none of them.
        CASE WHEN filled AND ((m = i + 1 AND x % 1 > 0) OR (m = j + 1 AND (y % 1 > 0 OR opens)))
            THEN greatest(_dp_count, 0) ELSE 0 END AS split
    FROM _dp_edges JOIN query_table(_dp_table) ON _dp_bin = m - 1 AND _dp_part = part
), _dp_sums AS NOT MATERIALIZED (
    SELECT covers,
        sum((m = j + 1)::INTEGER * (_dp_prefix - (m - y) * _dp_count))
            - sum((m = i + 1)::INTEGER * (_dp_prefix - (m - x) * _dp_count))
            + any_value(all_below::INTEGER * below + all_above::INTEGER * above) AS estimate,
        sum(share * split) AS fewer,
        sum((1 - share) * split) + any_value(
            (rows_below AND NOT all_below)::INTEGER * below + (rows_above AND NOT all_above)::INTEGER * above
        ) AS more,
        -- On few bins, the Laplace quantile where it is wider.
        any_value(z + greatest(-ln(alpha) / sqrt(2) - z, 0) / sqrt(greatest(y - x, 1))) * sqrt(
            sum(_dp_detail * (_dp_hat(m, y, bins) - _dp_hat(m, x, bins)) ** 2)
            + any_value(tail_variance * ((all_below OR rows_below)::INTEGER + (all_above OR rows_above)::INTEGER))
        ) AS reach
    FROM _dp_terms GROUP BY covers
)
SELECT estimate, least(round(estimate - reach - fewer), estimate) AS low,
    greatest(round(estimate + reach + more), estimate) AS high, covers
FROM _dp_sums;

CREATE OR REPLACE {temp} MACRO _dp_table_of(_dp_release) AS {store} || '."bins:' || replace(_dp_release, '"', '""') || '"';

CREATE OR REPLACE {temp} MACRO _dp_facts_of(_dp_release) AS (
    SELECT _dp_json FROM (
        SELECT name AS _dp_name, range_facts AS _dp_json
        -- Using the argument puts off the search for this table, which the first release creates.
        FROM query_table({store} || '.dp_published' || left(_dp_release, 0))
    ) WHERE lower(_dp_name) = lower(_dp_release)
);

CREATE OR REPLACE {temp} MACRO dp_range(_dp_release, _dp_low, _dp_high, key := NULL, confidence := 0.95) AS TABLE
FROM _dp_range_in(
    _dp_table_of(_dp_release), _dp_facts_of(_dp_release), _dp_low, _dp_high, key := key, confidence := confidence
);
