"""The three engines, `general`, `uniformised` and `synchronous`, and the compiled parts that they share."""
