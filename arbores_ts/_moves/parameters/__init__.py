"""The moves of what a run learns. docs/methods/model.md has their priors.

Each has two halves. `time_sums` and `cell_sums` reduce a block to whole numbers, which add up to
the same total in any order. `sizes`, `cells` and `background` draw the parameters given totals.
"""
