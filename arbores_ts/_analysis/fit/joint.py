"""Patterns in each two sampled demes, which show whether a learned model has the right shape.

They are the divergence, and classes of the joint spectrum. As in `patterns.py`, each is a ratio of
two sums, and none depends on the phase or on which allele is ancestral.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from arbores_ts._analysis.fit.patterns import Sample, Sites

DIVERGENCE = "divergence"
#: Each kind in words, for the two demes, what was seen and what was expected.
KINDS = {
    DIVERGENCE: "{a} and {b} diverge by {seen:.2f} times the diversity ({expected:.2f} expected)",
    "shared": "vary in both",
    "rare_shared": "are rare and in both",
    "only_first": "vary in {a} alone",
    "only_second": "vary in {b} alone",
    "far_apart": "differ in frequency by 0.7 or more",
    "fixed": "are fixed differences",
}
#: So many variants may fall in a class by chance, though no simulation has any there.
FEW_SITES = 5
_RARE, _FAR = 0.2, 0.7
#: Only those with the largest samples are compared.
_MOST_DEMES = 8


class Key(NamedTuple):
    kind: str
    first: str
    second: str

    @property
    def name(self) -> str:
        return ".".join(self)

    def describe(self, seen: float, expected: float) -> str:
        words = KINDS[self.kind]
        if self.kind != DIVERGENCE:
            words = "Of the variants in {a} and {b}, {seen:.1%} " + words
            words += " ({expected:.1%} expected)"
        return words.format(a=self.first, b=self.second, seen=seen, expected=expected) + "."


def _pairs(sample: Sample) -> list[tuple[int, int]]:
    demes, counts = np.unique(sample.populations, return_counts=True)
    largest = np.sort(demes[np.argsort(-counts, kind="stable")[:_MOST_DEMES]])
    return list(itertools.combinations(largest.tolist(), 2))


def keys(sample: Sample, names: Sequence[str]) -> tuple[Key, ...]:
    """In the order of `measure`. `names` are those of the model's demes."""
    return tuple(Key(kind, names[a], names[b]) for a, b in _pairs(sample) for kind in KINDS)


def measure(sites: Sites, sample: Sample) -> np.ndarray:
    """The numerators and the denominators."""
    genotypes, count = sites.genotypes[sites.genotypes.max(axis=1) == 1], len(sample.nodes)
    carriers, ratios = genotypes.sum(axis=1), []
    diversity = np.sum(2 * carriers * (count - carriers)) / (count * (count - 1))
    for pair in _pairs(sample):
        own = [genotypes[:, sample.populations == deme] for deme in pair]
        (p, q), both = (each.mean(axis=1) for each in own), np.hstack(own)
        minor = np.minimum(both.sum(axis=1), both.shape[1] - both.sum(axis=1))
        first, second, apart = p % 1 > 0, q % 1 > 0, np.abs(p - q)
        shared, is_rare = first & second, minor <= max(_RARE * both.shape[1], 2)
        classes = shared, shared & is_rare, first & ~second, second & ~first
        ratios.append((np.sum(p * (1 - q) + q * (1 - p)), diversity))
        for each in (*classes, apart > _FAR - 1e-9, apart == 1):
            ratios.append((np.count_nonzero(each), np.count_nonzero(minor)))
    return np.array(ratios, float).reshape(-1, 2).T
