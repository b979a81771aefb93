"""Every layer shares these errors, limits, random streams and threads."""
