collect_ignore = ["modules"]  # they are data, and no place to look for doctests
