"""This folder runs the checks on a generalized linear model."""
