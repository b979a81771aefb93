"""The analyses of many columns, and of many groups."""
