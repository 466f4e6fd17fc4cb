"""The long run over a grid of parameters."""
