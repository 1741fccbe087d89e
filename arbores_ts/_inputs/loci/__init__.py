"""Many files, contigs or regions as one genome, of which each rank reads a part."""
