"""Telling a major outbreak from a minor one: it outgrows what its first cases would cause at the epidemic threshold."""
