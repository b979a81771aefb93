"""The variance check asks whether all errors have one spread."""
