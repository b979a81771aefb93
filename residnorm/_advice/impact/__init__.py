"""How often the intervals of a fit really cover, given what the checks found."""
