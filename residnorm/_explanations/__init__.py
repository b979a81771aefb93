"""This folder finds the plainer accounts of what the checks saw. `registry` ranks them."""
