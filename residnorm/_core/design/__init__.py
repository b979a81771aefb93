"""The matrix q that turns observations into residuals, and the moments of b2 under it."""
