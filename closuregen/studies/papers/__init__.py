"""The studies of Peyrard, Dieckmann and Franc (2008) and of Rogers (2011)."""
