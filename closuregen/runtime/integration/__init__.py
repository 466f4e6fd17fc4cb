"""Integration in time: explicit steps in a compiled loop, and CVODE where the equations are stiff."""
