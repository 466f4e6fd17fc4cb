"""From closed equations to text: the target-neutral `program/`, and a printer for each language."""
