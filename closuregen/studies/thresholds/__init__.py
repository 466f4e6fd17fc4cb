"""Thresholds as people quote them: as formulas, and for several closures side by side."""
