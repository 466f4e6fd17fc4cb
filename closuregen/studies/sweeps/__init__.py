"""The long run over a grid of parameters, beside simulation, and the correction that is fitted between them."""
