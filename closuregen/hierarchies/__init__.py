"""Regions of a graph, their patterns, and the exact equations of those."""
