"""This folder describes a fit, whichever library made it: its rows, design and times."""
