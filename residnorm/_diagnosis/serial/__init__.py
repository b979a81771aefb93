"""This folder holds the two forms of errors that are correlated in time."""
