"""A multisample report says more than a verdict: which groups depart, and what they hide."""
