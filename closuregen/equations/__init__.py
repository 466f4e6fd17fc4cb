"""The closed equations as a record, and the descriptions from which a program is lowered."""
