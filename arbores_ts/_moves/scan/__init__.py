"""The scan bridge of Heine et al. (2018), sections 3 and 4. See docs/methods/paper.md.

`parsimony` settles how many SPRs each gap between sites gets, `search` finds all paths with those
numbers that can meet the end trees, `graph` counts them and draws one, and `proposal` gives it
times and positions. `silent` carries over the silent events of SMC'. `bridge` puts these together.
"""
