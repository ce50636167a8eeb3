-- The body of an export's dp_range, and the twin of Release.bar. dpsql/histograms/error_tree.py explains the variance.
WITH RECURSIVE _dp_given AS (
    SELECT _dp.wanted, _dp.one_key, _dp.sure, _dp.named, _dp.lo, _dp.hi, _dp.los, _dp.his
), _dp_call AS (
    SELECT * REPLACE (CASE
            WHEN number IS NULL THEN error('There is no release ' || wanted || '.')
            WHEN axes IS NULL THEN error('Plain SQL reads one column of it at a time, as ''' || wanted || '.column''.')
            ELSE number
        END AS number),
        CASE WHEN sure > 0 AND sure < 1 THEN 1 - sure ELSE error('confidence must lie between 0 and 1.') END AS alpha,
        coalesce(json_keys(los), []) || coalesce(json_keys(his), []) AS fields
    FROM _dp_given LEFT JOIN _dpsql.dp_listed ON lower(name) = lower(wanted)
), _dp_fields AS (
    SELECT lower(field) AS field, los ->> ('/' || replace(replace(field, '~', '~0'), '/', '~1')) AS field_lo,
        his ->> ('/' || replace(replace(field, '~', '~0'), '/', '~1')) AS field_hi
    FROM (SELECT los, his, unnest(fields) AS field FROM _dp_call)
), _dp_texts AS (
    SELECT number, axis, any_value(stride) AS stride, any_value(kind) AS kind, any_value(scale) AS scale,
        any_value(keys) AS keys, count(field) AS met,
        bool_or(field IS NOT NULL OR NOT named OR (one_key IS NOT NULL AND axis = 0)) AS bounded,
        any_value(CASE
            WHEN one_key IS NOT NULL AND by_column IS NULL THEN _dp_key_error(NULL)
            WHEN axis = 0 AND by_column IS NOT NULL AND field IS NULL THEN CASE
                WHEN list_contains(keys, one_key) THEN one_key ELSE _dp_key_error(array_to_string(keys, ', '))
            END
        END) AS its_key,
        any_value(CASE WHEN named THEN field_lo ELSE lo END) AS lo,
        any_value(CASE WHEN named THEN field_hi ELSE hi END) AS hi,
        bool_or(NOT named AND axes > 1 + (by_column IS NOT NULL)::INTEGER) AS unnamed
    FROM _dp_call JOIN _dpsql.dp_axis USING (number) LEFT JOIN _dp_fields ON field = lower(axis_column)
    GROUP BY number, axis
), _dp_ends AS (
    SELECT number, axis, stride, kind IN ('single', 'double') AS floats,
        CASE
            WHEN unnamed AND coalesce(lo, hi) IS NOT NULL THEN error('Give bounds by column, such as {age: 30}.')
            WHEN sum(met) OVER () < (SELECT count(*) FROM _dp_fields) THEN error('A bound names no column of it.')
            ELSE bounded AND NOT unnamed
        END AS bounded,
        CASE WHEN coalesce(its_key, lo) IS NULL THEN '-inf' ELSE _dp_position(coalesce(its_key, lo), kind, scale, keys) END AS a,
        CASE WHEN coalesce(its_key, hi) IS NULL THEN 'inf' ELSE _dp_position(coalesce(its_key, hi), kind, scale, keys) END AS b
    FROM _dp_texts
), _dp_shares AS (
    -- A split cell's rows may all be in the range, or none. A tail is not shared out.
    SELECT axis, counted, cell * stride AS step, (NOT bounded OR (a <= lowest AND b >= highest))::DOUBLE AS fewest, CASE
        WHEN fewest = 1 OR tail THEN fewest
        ELSE (least(b, highest) - greatest(a, lowest) + tick) / (highest - lowest + tick)
    END AS share
    FROM (
        SELECT number, axis, stride, bounded, (NOT floats)::INTEGER AS tick,
            CASE WHEN floats THEN a ELSE ceil(a) END AS a, CASE WHEN floats THEN b ELSE floor(b) END AS b
        FROM _dp_ends
    ) JOIN _dpsql.dp_axis_cell USING (number, axis)
    WHERE NOT bounded OR (a <= b AND a <= highest AND b >= lowest)
), _dp_box(depth, node, fewest, share) AS (
    SELECT 0, 0::BIGINT, 1::DOUBLE, 1::DOUBLE
    UNION ALL
    SELECT depth + 1, node + step, _dp_box.fewest * _dp_shares.fewest, _dp_box.share * _dp_shares.share
    FROM _dp_box JOIN _dp_shares ON axis = depth
), _dp_cells AS (
    SELECT number, node, fewest, share, rows, home
    FROM _dp_box JOIN _dp_call ON depth = axes JOIN _dpsql.dp_node USING (number, node) WHERE level = 0
), _dp_up(number, level, node, m0, m1, m2, term0, term1, term2) AS (
    -- Three sums at once: with split cells left out, shared out, and taken whole.
    SELECT number, 0, node, fewest, share, 1::DOUBLE, 0::DOUBLE, 0::DOUBLE, 0::DOUBLE FROM _dp_cells
    UNION ALL
    SELECT number, level + 1, parent, sum(spread * m0) / family, sum(spread * m1) / family, sum(spread * m2) / family,
        sum(spread * m0 * m0) - sum(spread * m0) ** 2 / family, sum(spread * m1 * m1) - sum(spread * m1) ** 2 / family,
        sum(spread * m2 * m2) - sum(spread * m2) ** 2 / family
    FROM _dp_up JOIN _dpsql.dp_node USING (number, level, node) GROUP BY number, level, parent, family
), _dp_noise AS (
    SELECT sqrt(greatest(sum(term0), 0)) AS noise0, sqrt(greatest(sum(term1), 0)) AS noise1,
        sqrt(greatest(sum(term2), 0)) AS noise2
    FROM _dp_up
), _dp_sums AS (
    SELECT coalesce(sum(share * rows), 0) AS estimate, count(*) FILTER (share > 0) AS cells,
        coalesce(sum((share - fewest) * greatest(rows, 0)), 0) AS fewer,
        coalesce(sum((1 - share) * greatest(rows, 0)), 0) AS more
    FROM _dp_cells
), _dp_heaps AS (
    -- Nodes whose rows were counted but not placed, as in dpsql/histograms/hidden.py.
    SELECT held, max(share) * margin AS doubt, max(share) * held - sum(share * rows) AS up,
        sum(share * rows) - CASE WHEN count(*) = size THEN min(share) * held ELSE 0 END AS down
    FROM _dp_cells JOIN _dpsql.dp_hidden USING (number, home) GROUP BY home, held, margin, size
), _dp_swings AS (
    SELECT grows, sum(moved) + greatest(sqrt(sum(doubt ** 2)), sum(doubt) FILTER (moved > 0.1 * held)) AS swing
    FROM (
        SELECT grows, held, doubt, CASE WHEN grows THEN up ELSE down END AS moved
        FROM _dp_heaps, (VALUES (false), (true)) AS _dp_ways(grows)
        QUALIFY row_number() OVER (PARTITION BY grows ORDER BY moved + doubt DESC) <= 2
    ) GROUP BY grows
), _dp_reach AS (
    -- The normal quantile, by Abramowitz and Stegun 26.2.23; on few cells, the Laplace one where it is wider.
    SELECT *, sqrt(-2 * ln(alpha / 2)) AS t,
        t - (2.515517 + t * (0.802853 + t * 0.010328)) / (1 + t * (1.432788 + t * (0.189269 + t * 0.001308))) AS z,
        z + greatest(-ln(alpha) / sqrt(2) - z, 0) / sqrt(greatest(cells, 1)) AS reach
    FROM (SELECT alpha, covers FROM _dp_call), _dp_sums, _dp_noise
), _dp_margins AS (
    SELECT estimate, covers, reach * noise1 AS noise,
        greatest(noise, down) + greatest(fewer + reach * noise0 - noise, 0) AS below,
        greatest(noise, up) + greatest(more + reach * noise2 - noise, 0) + greatest(-estimate, 0) AS above
    FROM _dp_reach, (SELECT max(swing) FILTER (NOT grows) AS down, max(swing) FILTER (grows) AS up FROM _dp_swings)
)
SELECT estimate, least(round(estimate - below), estimate) AS low, greatest(round(estimate + above), estimate) AS high,
    CASE WHEN EXISTS (FROM _dp_shares WHERE NOT counted) THEN 'published periods only' ELSE covers END AS covers
FROM _dp_margins
