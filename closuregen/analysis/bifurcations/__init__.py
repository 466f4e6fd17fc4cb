"""How the long run changes along a parameter: branches of steady states, and their transitions."""
