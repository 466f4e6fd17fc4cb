"""Exact simulation of any model on any kind of graph, by composition and rejection."""
