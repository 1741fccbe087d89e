"""What a chain learns besides the genealogy and the haplotypes, on all ranks at once."""
