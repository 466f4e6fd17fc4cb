"""Exact equations with a symbol for each pattern of states: of a cluster, of all small patterns, of distant pairs."""
