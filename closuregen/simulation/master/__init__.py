"""The master equation of a small graph."""
