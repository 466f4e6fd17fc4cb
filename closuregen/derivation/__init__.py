"""The drivers: a closed system, the open hierarchy, and reduction by conservation laws."""
