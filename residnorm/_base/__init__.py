"""Errors, limits, random streams and threads: what every layer shares."""
