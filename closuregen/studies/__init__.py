"""Studies: tasks that combine a derivation with solvers or simulation."""
