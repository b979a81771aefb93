"""This package gives a fit's estimates again, with intervals that allow for the faults found."""
