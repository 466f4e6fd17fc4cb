collect_ignore = ["files"]  # they are data, and no place to look for doctests
