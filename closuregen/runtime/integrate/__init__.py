"""Time courses, singly and in batches."""
