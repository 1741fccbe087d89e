"""Columns of bases, as ARGweaver's sites and an alignment hold them."""

import numpy as np

from arbores_ts._inputs.source import Batch
from arbores_ts._problem import MISSING

ALLELES = "ACGT01"
#: For each ASCII character, its index in ALLELES, or MISSING.
CODES = np.full(128, MISSING, np.int8)
CODES[list(ALLELES.encode())] = range(len(ALLELES))

_LISTS = [
    tuple(allele for i, allele in enumerate(ALLELES) if bits >> i & 1) or ("N",)
    for bits in range(1 << len(ALLELES))
]


def base_batch(positions: np.ndarray, codes: np.ndarray, kept: list[int]) -> Batch:
    """Each record lists the bases that the file has there, whoever is kept."""
    present = np.stack([(codes == i).any(axis=1) for i in range(len(ALLELES))], axis=1)
    index = np.take_along_axis(present.cumsum(axis=1) - 1, codes[:, kept], axis=1)
    calls = np.where(codes[:, kept] == MISSING, MISSING, index).astype(np.int8)
    alleles = [_LISTS[bits] for bits in (present @ (1 << np.arange(len(ALLELES)))).tolist()]
    return Batch(positions, calls, alleles, [None] * len(positions))
