FROM dp_protect('patients', budget=>2);

-- Bounds and keys come from what everyone knows, not from the rows.
FROM dp_histogram('patients', 'age', eps=>1, lo=>0, hi=>109, width=>5, name=>'ages');
FROM dp_histogram('patients', 'ward', eps=>0.5, keys=>['north', 'south', 'east'], name=>'wards');

.budget
