"""This folder finds what to do about a diagnosis.

`proposal` ranks the changes that the checks propose. `reach` asks the fit's adapter whether it can
make each. `running` makes them, `next_step` picks the one that a report names, and `trials` ranks
them all.
"""
