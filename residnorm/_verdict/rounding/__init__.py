"""Find the grid that values were rounded to, judge whether it matters, and undo it.

`allow_for_rounding`, in `entry`, does all three for one data set. It rests on `Grids`, which
does the same for batches. Many small groups share their evidence, in `small_groups`.
"""
