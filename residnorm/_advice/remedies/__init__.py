"""What to do about a diagnosis.

`candidates` proposes changes, from the diagnosis alone. `sources` writes a change as a line of
Python, in the way that the user made the fit. `trials` runs those very lines and ranks them.
"""
