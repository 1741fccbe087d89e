"""Moves of the haplotypes themselves, for data that leave their phase or their alleles in doubt.

    site      one mutation of a site, and the alleles under it, given the tree
    pair      both haplotypes of an individual along a window, with their threads
    counts    what a block says of the error rates

`update` runs them on a block, and `first_phasing` draws a start from the `copying` model.
docs/methods/moves.md derives the weights.
"""
