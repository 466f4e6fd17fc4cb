"""Exact simulation by uniformisation, for where the sites are busy."""
