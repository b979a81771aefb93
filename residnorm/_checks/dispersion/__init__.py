"""The checks of dispersion and zeros hold a fit to the spread and the zeros that it claims."""
