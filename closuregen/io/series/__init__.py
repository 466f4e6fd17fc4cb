"""Time series, from a file or from what a program holds."""
