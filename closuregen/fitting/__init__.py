"""Estimating parameters from a time series, by maximum likelihood."""
