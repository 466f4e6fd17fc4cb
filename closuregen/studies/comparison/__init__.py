"""Closures held against simulation: `compare`, its ladder of closures, and its result."""
