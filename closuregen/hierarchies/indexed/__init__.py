"""Exact equations of families, whose indices are degrees, counts of neighbours, nodes, or a count of nodes."""
