"""The points, smooths and null bands that the figures draw."""
