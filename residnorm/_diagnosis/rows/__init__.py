"""This folder finds the rows that do not fit the rest, and decides which of them to name."""
