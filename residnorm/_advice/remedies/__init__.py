"""This folder finds what to do about a diagnosis.

`candidates` proposes changes, from the diagnosis alone. `reach` asks the fit's adapter for a line
of Python that makes each. `running` runs those very lines, `next_step` picks the one that a report
names, and `trials` ranks them all.
"""
