FROM dp_protect('patients', budget=>2);

-- Bounds and keys come from what everyone knows, not from the rows. On a larger table, dpsql can find them.
FROM dp_publish('patients', eps=>2, columns=>['age', 'ward', 'cost'],
    lo=>{age: 0, cost: 0}, hi=>{age: 109, cost: 20000}, keys=>{ward: ['north', 'south', 'east']},
    queries=>['SELECT ward, count(*), count_if(age >= 65) FROM patients GROUP BY ward']);

.budget
