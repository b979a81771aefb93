"""The analyses that the public functions and the accessor run."""
