"""This folder runs the checks on residuals that are linear in the response."""
