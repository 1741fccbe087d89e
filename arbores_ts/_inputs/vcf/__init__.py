"""VCF, and the formats that are spelt as VCF: BCF, VCF Zarr and .haps."""
