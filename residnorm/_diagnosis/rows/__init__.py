"""This folder finds the few rows that lie behind a fit's faults."""
