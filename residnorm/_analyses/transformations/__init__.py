"""The searches for a transformation that makes a response normal."""
