"""A whole table for one ε: each column, the sets of columns worth measuring together, and a model of the rest."""
