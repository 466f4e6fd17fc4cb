"""What closes the table of a cluster: the rules for its outside neighbours, and the equations that they give."""
