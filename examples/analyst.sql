.releases

SELECT COUNT(*) AS seniors FROM patients WHERE age >= 65;
SELECT ward, COUNT(*) AS patients FROM patients WHERE ward IN ('north', 'south', 'east') GROUP BY ward ORDER BY ward;

.plot ages
