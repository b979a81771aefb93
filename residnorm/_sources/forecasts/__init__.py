"""This folder runs the checks on the errors of predictions that were not fitted to these rows."""
