-- Publishes each day once its rows have had two more days to arrive. In a crontab:
--
--     15 3 * * *  dpsql /srv/clinic.duckdb -f /srv/nightly.sql > /dev/null
--
-- Only the first run is charged, and one that is missed or repeated does no harm. With a unit, see docs/series.md.

-- Made-up rows. Load your own before this runs, with plain DuckDB: dpsql refuses writes to a protected table.
CREATE TABLE IF NOT EXISTS visits AS
SELECT current_date - (i % 60)::INTEGER AS day, (hash(i) % 90)::INTEGER AS minutes FROM range(30000) r(i);

-- With a name, a call that was edited by mistake is refused. Without, it would start a second series and be charged.
FROM dp_series('visits', 'minutes', 'day', every=>INTERVAL 1 DAY, since=>DATE '2026-01-01', until=>current_date - 2,
    eps=>0.5, lo=>0, hi=>119, name=>'visits_daily')
ORDER BY period_start DESC LIMIT 3;
