"""Users' values, labels, frames and options are checked here, and become arrays."""
