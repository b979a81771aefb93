"""These analyses search for a transformation that makes a response normal."""
