"""What follows from a diagnosis: whether its faults matter, and what would mend them."""
