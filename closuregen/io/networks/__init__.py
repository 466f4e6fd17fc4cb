"""Network files, each format in a file of its own, read into `Records`."""
