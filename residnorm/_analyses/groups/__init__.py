"""These analyses test many columns, or many groups."""
