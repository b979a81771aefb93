"""This folder runs the checks on a repeated-measures ANOVA."""
