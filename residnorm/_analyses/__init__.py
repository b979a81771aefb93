"""This folder holds the analyses that the public functions and the accessor run."""
