"""Tables and network files. What is clear is read; what is ambiguous is refused, with the option that settles it.

A message begins with `line N:`, and `files.in_file` puts the file's name to it. pandas is imported on first use.
"""
