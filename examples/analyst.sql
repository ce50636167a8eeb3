SELECT ward, count(*) AS patients, count_if(age >= 65) AS seniors FROM patients GROUP BY ward ORDER BY ward;

.plot patients.age
