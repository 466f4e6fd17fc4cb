"""The exact, open equations.

`moves.py` lists how the sites of a patch can change, with the geometry from `patches/`. `patterns/` and `indexed/`
write those moves as equations, in the symbols of `symbolic/`. Networks whose edges change have `changing/`.
"""
