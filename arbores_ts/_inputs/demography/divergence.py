"""How long ago haplotypes of two populations join, by their differences in blocks of the genome.

Phase plays no part. The sums are whole numbers, so they are the same on any ranks.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from arbores_ts._inputs.source import batch_size

_MOST_BLOCKS, _REPLICATES, _SEED = 200, 500, 1
#: A locus is cut only into pieces in which a pair of haplotypes has so many recombinations.
_RECOMBINATIONS = 10
_UNIT = 2**20
#: So many individuals of each population are also compared one by one.
_MOST_COMPARED = 16


class Blocks(NamedTuple):
    """Loci are cut into pieces of equally many sites, and neighbouring pieces make a block."""

    #: The number of each locus's first piece, and then their total.
    firsts: np.ndarray

    @classmethod
    def of(cls, sites: Sequence[int], genetic: Sequence[float], branch: float) -> "Blocks":
        """`genetic` is the sum of each locus's recombination rate, and `branch` the generations
        between two haplotypes."""
        most = np.ceil(np.array(sites) * _MOST_BLOCKS / max(sum(sites), _MOST_BLOCKS))
        pieces = np.minimum(np.maximum(np.array(genetic) * branch // _RECOMBINATIONS, 1), most)
        return cls(np.append(0, pieces.astype(np.int64).cumsum()))

    @property
    def number(self) -> int:
        return min(int(self.firsts[-1]), _MOST_BLOCKS)

    def of_sites(self, locus: int, sites: int) -> np.ndarray:
        first, end = self.firsts[locus : locus + 2]
        pieces = first + np.arange(sites) * (end - first) // max(sites, 1)
        return pieces * self.number // max(self.firsts[-1], 1)


def _whole(sums: np.ndarray) -> np.ndarray:
    return np.rint(_UNIT * sums).astype(np.int64)


def _counts(genotypes: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Of each allele, by site and set of haplotypes."""
    return np.array([(genotypes == allele) @ members for allele in (0, 1)], float)


def _frequencies(zeros: np.ndarray, ones: np.ndarray) -> np.ndarray:
    """Both are 0 without a call."""
    return np.array([zeros, ones]) / np.maximum(zeros + ones, 1)


def _between(p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """By two sets: their differences, and the sites at which both are called."""
    return np.array([p.T @ q + q.T @ p, (p + q).T @ (p + q)])


class Sums:
    """Those of the loci that have been added."""

    def __init__(self, blocks: Blocks, populations: np.ndarray, individuals: np.ndarray) -> None:
        """Both are by haplotype, as in a Problem."""
        count = populations.max() + 1
        self._blocks, self.populations = blocks, populations
        self._members = (populations[:, None] == np.arange(count)).astype(np.float32)
        # An individual may be inbred or badly called, so its own two haplotypes are compared only
        # if it is alone in its population.
        mates = np.flatnonzero((individuals >= 0) & (np.bincount(populations)[populations] > 2))
        mates = mates[np.argsort(individuals[mates], kind="stable")]
        _, starts, sizes = np.unique(individuals[mates], return_index=True, return_counts=True)
        first, second = mates[starts[sizes == 2]], mates[starts[sizes == 2] + 1]
        self._mates = np.array([first, second])[:, populations[first] == populations[second]]
        #: Blocks by 4 by populations by populations: the differences between a haplotype of each,
        #: and the sites that have such a pair; their excess over those within the first, and the
        #: sites that have both pairs.
        self.table = np.zeros((blocks.number, 4, count, count), np.int64)
        #: By haplotype.
        self.calls, self.sites = np.zeros(len(populations), np.int64), 0
        owners = np.where(individuals >= 0, individuals, -1 - np.arange(len(individuals)))
        firsts = np.sort(np.unique(owners, return_index=True)[1])
        own = (firsts[populations[firsts] == k] for k in range(count))
        #: The first haplotypes of the individuals that are compared.
        self.compared = np.concatenate([x[:: -(-len(x) // _MOST_COMPARED) or 1] for x in own])
        self._owners = (owners[:, None] == owners[self.compared]).astype(np.float32)
        #: By two of those: their differences, the sites at which both are called, and their
        #: differences with more weight on rare alleles.
        self.pairs = np.zeros((3, len(self.compared), len(self.compared)), np.int64)

    def add(self, locus: int, genotypes: np.ndarray) -> None:
        blocks, size = self._blocks.of_sites(locus, len(genotypes)), batch_size(len(self.calls))
        starts = np.union1d(np.flatnonzero(np.diff(blocks)) + 1, np.arange(0, len(blocks), size))
        for start, end in zip(starts, [*starts[1:], len(blocks)], strict=False):
            part = genotypes[start:end]
            self.table[blocks[start]] += _whole(self._of_sites(part))
            self.pairs += _whole(self._of_individuals(part))
            self.calls += (part >= 0).sum(axis=0)
        self.sites += len(genotypes)

    def absorb(self, other: "Sums") -> None:
        self.table += other.table
        self.pairs += other.pairs
        self.calls += other.calls
        self.sites += other.sites

    def _of_individuals(self, genotypes: np.ndarray) -> np.ndarray:
        counts = _counts(genotypes, self._owners)
        (p, q), (zeros, ones) = _frequencies(*counts), counts.sum(axis=2, keepdims=True)
        # The root of the weight. A singleton says nothing of who is akin to whom.
        root = (np.minimum(zeros, ones) > 1) * (zeros + ones) / np.maximum(zeros * ones, 1)
        return np.array([*_between(p, q), _between(root * p, root * q)[0]])

    def _of_sites(self, genotypes: np.ndarray) -> np.ndarray:
        zeros, ones = _counts(genotypes, self._members)
        first, second = genotypes[:, self._mates[0]], genotypes[:, self._mates[1]]
        both, members = (first >= 0) & (second >= 0), self._members[self._mates[0]]
        calls = zeros + ones
        pairs = calls * (calls - 1) / 2 - both @ members
        within = (zeros * ones - (both & (first != second)) @ members) / np.maximum(pairs, 1)
        p, q = _frequencies(zeros, ones)
        has_call, has_pair = (calls > 0).astype(float), (pairs > 0).astype(float)
        between, sites = _between(p, q)
        np.fill_diagonal(between, within.sum(axis=0))
        np.fill_diagonal(sites, has_pair.sum(axis=0))
        excess = (p * has_pair).T @ q + (q * has_pair).T @ p - within.T @ has_call
        return np.array([between, sites, excess, has_pair.T @ has_call])


class Individuals(NamedTuple):
    """Those that are compared one by one."""

    populations: np.ndarray
    ages: np.ndarray
    #: By two of them, and NaN without data: the generations from the older one's age until their
    #: haplotypes join; and their distance, in no unit, with a weight of 1 / (p q)^2 on each site.
    waits: np.ndarray
    distances: np.ndarray


class Divergence(NamedTuple):
    """In generations, as replicates by populations by populations, and NaN without data. The first
    replicate is the data, and the others are from a bootstrap over the blocks."""

    #: The mean time at which two haplotypes join.
    times: np.ndarray
    #: How much longer they wait for that, from the older one's age, than two of one population.
    #: It is f2 on the scale of time.
    net: np.ndarray
    blocks: int
    #: By population: the mean age of the older of two haplotypes.
    ages: np.ndarray
    individuals: Individuals


def _mean_ages(sums: Sums, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By two populations, the mean of the older age in a pair, and of the gap between the two.
    A haplotype counts as often as it is called."""
    values, kinds = np.unique(ages, return_inverse=True)
    weights, squares = np.zeros((2, sums.populations.max() + 1, len(values)))
    calls = sums.calls + 1.0
    np.add.at(weights, (sums.populations, kinds), calls)
    np.add.at(squares, (sums.populations, kinds), calls**2)
    totals = weights.sum(axis=1)
    pairs = np.outer(totals, totals) - np.diag(squares.sum(axis=1))
    gaps = weights @ np.abs(values[:, None] - values) @ weights.T / np.maximum(pairs, 1)
    means = weights @ values / totals
    return (means[:, None] + means + gaps) / 2, gaps


def divergence(sums: Sums, mass: float, ages: np.ndarray) -> Divergence:
    """`mass` is the mutation rate summed over the called bases."""
    count = len(sums.table)
    drawn = np.random.default_rng(_SEED).multinomial(count, [1 / count] * count, _REPLICATES)
    table = np.tensordot(np.vstack([np.ones(count), drawn]), sums.table, 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        branches, excess = (table[:, k] / table[:, k + 1] * sums.sites / mass for k in (0, 2))
        apart, distances = sums.pairs[::2] / sums.pairs[1] * sums.sites / mass
    older, gaps = _mean_ages(sums, ages)
    one_way = (excess - gaps + gaps.diagonal()[:, None]) / 2
    back = one_way.transpose(0, 2, 1)
    # Where one population has a single haplotype, both of these are the other's.
    net = (np.fmin(one_way, back) + np.fmax(one_way, back)) / 2
    own = ages[sums.compared]
    waits = (apart - np.abs(own[:, None] - own)) / 2
    individuals = Individuals(sums.populations[sums.compared], own, waits, distances)
    return Divergence(older + (branches - gaps) / 2, net, count, older.diagonal(), individuals)
