"""What is noted and checked while a VCF's records go by."""
