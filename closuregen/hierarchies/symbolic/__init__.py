"""What equations are written in: named quantities, indexed families of them, and their notation."""
