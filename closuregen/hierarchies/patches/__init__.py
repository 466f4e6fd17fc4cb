"""Some sites of a graph with their neighbours and symmetries: all that exact equations need of the geometry."""
