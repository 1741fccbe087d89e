"""The readers of haplotypes, and the rules by which any format's records become sites."""
