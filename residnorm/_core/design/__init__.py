"""A design is the matrix q that turns observations into residuals. It sets the moments of b2."""
