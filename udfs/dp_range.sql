-- A count with its error bar, in plain SQL, so that an export can carry it. `_dp_facts` describes the release's axis:
-- see range_facts in dpsql/store/releases.py. The variance is explained at Estimate.details.

-- Where a bound lies, in ticks (for floats, in values) from the start of the first bin.
CREATE OR REPLACE {temp} MACRO _dp_offset(_dp_f, _dp_text) AS CASE _dp_f.kind
    WHEN 'category' THEN coalesce(list_position(_dp_f.keys, _dp_text) - 1, error(_dp_text || ' is not a key of this release.'))
    WHEN 'zoned' THEN epoch_us(_dp_text::TIMESTAMPTZ) * _dp_f.scale - _dp_f.origin
    WHEN 'time' THEN epoch_us(_dp_text::TIMESTAMP) * _dp_f.scale - _dp_f.origin
    WHEN 'float' THEN _dp_text::DOUBLE - _dp_f.origin
    WHEN 'number' THEN _dp_text::DOUBLE * _dp_f.scale - _dp_f.origin
    ELSE error('The bounds of this release are too large for dp_range. Use COUNT(*).')
END;

-- The same, rid of what floats add to a whole number.
CREATE OR REPLACE {temp} MACRO _dp_snap(_dp_x) AS CASE
    WHEN abs(_dp_x - round(_dp_x)) < 1e-7 THEN round(_dp_x) ELSE _dp_x
END;

-- How many bins, and what share of the next, lie below an offset.
CREATE OR REPLACE {temp} MACRO _dp_cut(_dp_f, _dp_x) AS CASE
    WHEN _dp_x <= 0 THEN 0
    WHEN _dp_x >= _dp_f.span THEN _dp_f.bins
    ELSE list_transform(
        [least(_dp_f.bins - 1, CASE
            WHEN _dp_f.kind = 'float' THEN floor(_dp_snap(_dp_x / _dp_f.width))
            ELSE ceil(_dp_snap((_dp_x + 1) / _dp_f.width)) - 1
        END)],
        lambda _dp_i: _dp_i + CASE
            WHEN _dp_f.kind = 'float'
                THEN _dp_snap((_dp_x - _dp_i * _dp_f.width) / least(_dp_f.width, _dp_f.span - _dp_i * _dp_f.width))
            ELSE (_dp_x - floor(_dp_snap(_dp_i * _dp_f.width))) / (
                least(floor(_dp_snap((_dp_i + 1) * _dp_f.width)), _dp_f.span) - floor(_dp_snap(_dp_i * _dp_f.width))
            )
        END
    )[1]
END;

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
        list_position(_dp_keys, _dp_key::VARCHAR) - 1, error('Give key=> one of: ' || array_to_string(_dp_keys, ', '))
    )
END;

CREATE OR REPLACE {temp} MACRO _dp_range_in(_dp_table, _dp_facts, _dp_from, _dp_to, key := NULL, confidence := 0.95) AS TABLE
WITH _dp_given AS (
    SELECT _dp_from::VARCHAR AS _dp_a, _dp_to::VARCHAR AS _dp_b, key::VARCHAR AS _dp_k, confidence::DOUBLE AS _dp_c,
        from_json(_dp_facts, '{
            "kind": "VARCHAR", "scale": "DOUBLE", "origin": "DOUBLE", "span": "DOUBLE", "width": "DOUBLE",
            "bins": "BIGINT", "least": "DOUBLE", "most": "DOUBLE", "keys": ["VARCHAR"], "parts": ["VARCHAR"],
            "tails": [["DOUBLE"]], "tail_variance": "DOUBLE", "clearly": "DOUBLE", "covers": "VARCHAR"
        }') AS f
), _dp_offsets AS (
    -- From a up to, not including, b. A NULL bound leaves that end open.
    SELECT f, _dp_part_of(f.parts, _dp_k) AS part,
        CASE WHEN _dp_c > 0 AND _dp_c < 1 THEN 1 - _dp_c ELSE error('confidence must lie between 0 and 1.') END AS alpha,
        CASE WHEN _dp_a IS NULL OR _dp_a ILIKE '-inf%' THEN '-inf'::DOUBLE WHEN f.kind = 'float' THEN _dp_offset(f, _dp_a)
            ELSE ceil(_dp_snap(_dp_offset(f, _dp_a))) END AS a,
        CASE WHEN _dp_b IS NULL OR _dp_b ILIKE 'inf%' THEN 'inf'::DOUBLE WHEN f.kind = 'float' THEN _dp_offset(f, _dp_b)
            ELSE floor(_dp_snap(_dp_offset(f, _dp_b))) + 1 END AS b
    FROM _dp_given
), _dp_cuts AS (
    SELECT *, a < b OR (a = b AND f.kind = 'float') AS filled,
        _dp_cut(f, a) AS x, CASE WHEN filled THEN _dp_cut(f, b) ELSE x END AS y,
        -- On floats, a bound on an edge takes in the value that opens the next bin.
        filled AND (y > floor(y) OR (f.kind = 'float' AND b >= 0 AND b < f.span)) AS splits_y,
        filled AND a < 0 AND a <= f.least AND b >= 0 AND f.least < 0 AS all_below,
        filled AND b > f.span AND b > f.most AND a <= f.span AND f.most >= f.span AS all_above,
        f.tails[part + 1][1] AS below, f.tails[part + 1][2] AS above
    FROM _dp_offsets
), _dp_sums AS (
    SELECT * FROM _dp_cuts, LATERAL (
        SELECT
            coalesce(sum(CASE WHEN m = ceil(y) THEN _dp_prefix - (m - y) * _dp_count END), 0)
                - coalesce(sum(CASE WHEN m = ceil(x) THEN _dp_prefix - (m - x) * _dp_count END), 0) AS inside,
            sum(_dp_detail * (_dp_hat(m, y, f.bins) - _dp_hat(m, x, f.bins)) ** 2) AS variance,
            -- A split bin's rows may all lie in the range, or none of them.
            sum(CASE WHEN (m = floor(x) + 1 AND filled AND x > floor(x)) OR (m = floor(y) + 1 AND splits_y)
                THEN (least(y, m) - greatest(x, m - 1)) * greatest(_dp_count, 0) ELSE 0 END) AS fewer,
            sum(CASE WHEN (m = floor(x) + 1 AND filled AND x > floor(x)) OR (m = floor(y) + 1 AND splits_y)
                THEN (1 - least(y, m) + greatest(x, m - 1)) * greatest(_dp_count, 0) ELSE 0 END) AS more
        FROM (
            SELECT unnest(list_distinct(flatten(list_transform(
                [floor(x)::BIGINT, floor(y)::BIGINT],
                lambda e: [e, e + 1, f.bins] || list_transform(range(ceil(log2(f.bins))::BIGINT), lambda h: ((e >> h) | 1) << h)
            )))) AS m, part AS wanted
        ) JOIN query_table(_dp_table) ON _dp_bin = m - 1 AND _dp_part = wanted
    )
), _dp_bars AS (
    SELECT f, fewer, inside + all_below::INTEGER * below + all_above::INTEGER * above AS estimate,
        filled AND a < 0 AND NOT all_below AND below > f.clearly AS some_below,
        filled AND b > f.span AND NOT all_above AND above > f.clearly AS some_above,
        more + some_below::INTEGER * below + some_above::INTEGER * above AS extra,
        -- The normal quantile by Abramowitz and Stegun 26.2.23; on few bins, the Laplace one if it is wider.
        sqrt(-2 * ln(alpha / 2)) AS t,
        t - (2.515517 + 0.802853 * t + 0.010328 * t * t) / (1 + 1.432788 * t + 0.189269 * t * t + 0.001308 * t ** 3) AS z,
        (z + greatest(-ln(alpha) / sqrt(2) - z, 0) / sqrt(greatest(y - x, 1))) * sqrt(variance + f.tail_variance * (
            (all_below OR some_below)::INTEGER + (all_above OR some_above)::INTEGER
        )) AS reach
    FROM _dp_sums
)
SELECT estimate, least(round(estimate - reach - fewer), estimate) AS low,
    greatest(round(estimate + reach + extra), estimate) AS high, f.covers AS covers
FROM _dp_bars;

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
