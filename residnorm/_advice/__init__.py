"""This folder finds what follows from a diagnosis: whether faults matter, and what mends them."""
