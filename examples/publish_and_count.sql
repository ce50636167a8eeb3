-- Run with: dpsql -f examples/publish_and_count.sql
CREATE TABLE patients AS SELECT (18 + hash(i) % 75)::INTEGER AS age FROM range(10000) r(i);

FROM dp_protect('patients', budget=>1);
FROM dp_histogram('patients', 'age', eps=>0.5, lo=>0, hi=>119, width=>10);

SELECT COUNT(*) FROM patients WHERE age BETWEEN 30 AND 49;
FROM dp_budget();
