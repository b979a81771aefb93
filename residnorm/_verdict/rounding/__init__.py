"""This package finds the grid that values were rounded to, judges it, and undoes it.

`allow_for_rounding`, in `entry`, does all three for one data set. It rests on `Grids`, which
does the same for batches. Many small groups share their evidence, in `small_groups`, and a
small sample allows for its `ties`.
"""
