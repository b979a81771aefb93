"""This folder computes the points, smooths and null bands that the figures draw."""
