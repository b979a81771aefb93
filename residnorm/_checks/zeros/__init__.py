"""This folder checks whether a count is zero as often as its model expects."""
