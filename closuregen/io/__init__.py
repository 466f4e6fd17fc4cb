"""Reading the files that users keep: tables, networks and time series. It gives records, and builds no graph."""
