"""A draw's sweep score: how unlikely the most surprising clade of a tree is to be so young."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import tskit

from arbores_ts._analysis import learned
from arbores_ts._analysis.ancestry.model import model_of
from arbores_ts._analysis.draws import _Draw
from arbores_ts._analysis.fit.patterns import evenly
from arbores_ts._analysis.observed import Observed
from arbores_ts._analysis.selection import neutral

if TYPE_CHECKING:
    from arbores_ts._analysis.posterior import Posterior

#: The subtree of some haplotypes is a coalescent too, so no more than these need be read.
_MOST_HAPLOTYPES = 200
#: Each number of haplotypes that are alive by some time needs a table, up to this many.
_MOST_TABLES = 8
#: Two haplotypes differ at about this many sites of a cell.
_DIFFERENCES = 2
#: The trees whose clades are held at once.
_BATCH = 1000
NEEDS = "a run of one population that records its sizes: sample one by itself, without --demography"


class Cells(NamedTuple):
    """Short stretches that tile the observed bases, each scored by the tree at its middle."""

    left: np.ndarray
    middle: np.ndarray
    right: np.ndarray


def can_scan(posterior: Posterior) -> bool:
    return model_of(posterior) is None and len(learned.given_epochs(posterior)) > 0


def cells(part: Posterior, ts: tskit.TreeSequence) -> Cells:
    """`ts` is its first draw. A locus has the same cells alone as in a genome."""
    observed, layout = Observed(part), part._run.layout
    ends = np.column_stack([layout.lefts, layout.rights])
    sites = np.diff(ts.sites_position[np.unique(ts.mutations_site)].searchsorted(ends))[:, 0]
    wanted = sites / (_DIFFERENCES * np.sum(1 / np.arange(1, ts.num_samples)))
    each = [np.empty((0, 2), np.int64)]
    for (start, stop), count in zip(observed.count(ends).tolist(), wanted.tolist(), strict=True):
        bounds = np.unique(np.linspace(start, stop, int(count) + 2).astype(np.int64))
        each.append(np.column_stack([bounds[:-1], bounds[1:]]))
    start, stop = np.concatenate(each).T
    return Cells(observed.at(start), observed.at((start + stop) // 2), observed.at(stop - 1) + 1)


class Scorer:
    """Scores the draws of one part of a run. Each comes with its tree sequence, once read."""

    def __init__(self, part: Posterior, first: tskit.TreeSequence) -> None:
        self._part = part[:0]  # without the draws, as this may be sent to other processes
        self._haplotypes = first.samples()[evenly(first.num_samples, _MOST_HAPLOTYPES)]
        ages = np.sort(first.nodes_time[self._haplotypes])
        alive = np.unique(ages.searchsorted(ages, "right"))
        # An ancient haplotype counts from its age on, as if it had been free to coalesce since the
        # youngest one's. That overstates the chance of a large clade, as does rounding up here.
        self._counts = alive[evenly(len(alive), _MOST_TABLES)]
        self._youngest, self._entries = ages[0], ages[self._counts[:-1]]

    def of_trees(self, draw: _Draw, ts: tskit.TreeSequence, positions: np.ndarray) -> np.ndarray:
        """The highest score of a clade at each of the rising positions."""
        ts, epochs = self._subtrees(ts), learned.of_draw(self._part, draw).epochs
        found, tree = np.zeros(len(positions)), tskit.Tree(ts)
        for start in range(0, len(positions), _BATCH):
            place, nodes, copies = _clades(tree, positions[start : start + _BATCH])
            np.maximum.at(found, start + place, self._score(epochs, ts.nodes_time[nodes], copies))
        return found

    def of_sites(self, draw: _Draw, ts: tskit.TreeSequence, sites: np.ndarray) -> np.ndarray:
        """That of each one's carriers; 0 unless one mutation parts them from two others or more."""
        ts, epochs = self._subtrees(ts), learned.of_draw(self._part, draw).epochs
        first, last = (ts.mutations_site.searchsorted(sites, side) for side in ("left", "right"))
        times, copies, tree = np.zeros(len(sites)), np.zeros(len(sites), int), tskit.Tree(ts)
        for k in np.flatnonzero(last - first == 1).tolist():
            tree.seek(ts.sites_position[sites[k]])
            node = ts.mutations_node[first[k]]
            times[k], copies[k] = tree.time(node), tree.num_samples(node)
        return self._score(epochs, times, copies) * ((1 < copies) & (copies < ts.num_samples - 1))

    def _subtrees(self, ts: tskit.TreeSequence) -> tskit.TreeSequence:
        if len(self._haplotypes) == ts.num_samples:
            return ts
        return ts.simplify(self._haplotypes, filter_sites=False, record_provenance=False)

    def _score(self, epochs: np.ndarray, times: np.ndarray, copies: np.ndarray) -> np.ndarray:
        ploidy = self._part._run.record.ploidy
        hazard = neutral.hazards(epochs, ploidy, np.append(self._youngest, times))
        hazard, tables = hazard[1:] - hazard[0], self._entries.searchsorted(times, "right")
        found = np.empty(len(times))
        for k, count in enumerate(self._counts.tolist()):
            found[tables == k] = neutral.surprise(count, copies[tables == k], hazard[tables == k])
        return found


class WindowScores:
    """For each window with an observed base, the highest score of the cells' trees in it."""

    def __init__(self, part: Posterior, observed: Observed, breaks: np.ndarray) -> None:
        first, counts = part[0], np.unique(observed.count(np.ceil(breaks)))
        self._scorer, middles = Scorer(part, first), cells(part, first).middle
        middles = observed.count(middles[observed.includes(middles)])
        is_empty = np.diff(middles.searchsorted(counts)) == 0
        middles = middles[(counts[0] <= middles) & (middles < counts[-1])]
        chosen = np.union1d(middles, (counts[:-1] + counts[1:])[is_empty].astype(np.int64) // 2)
        self._positions, self._starts = observed.at(chosen), chosen.searchsorted(counts[:-1])

    def measure(self, draw: _Draw, ts: tskit.TreeSequence) -> np.ndarray:
        return np.maximum.reduceat(self._scorer.of_trees(draw, ts, self._positions), self._starts)


def _clades(tree: tskit.Tree, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each clade of each position's tree: that position's index, its node, and its size."""
    is_inner = tree.tree_sequence.nodes_flags & tskit.NODE_IS_SAMPLE == 0
    nodes, copies = [], list[int]()
    for position in positions.tolist():
        tree.seek(position)
        every = tree.preorder()
        nodes.append(every[is_inner[every]])
        copies += map(tree.num_samples, nodes[-1].tolist())
    place = np.repeat(np.arange(len(nodes)), [*map(len, nodes)])
    return place, np.concatenate(nodes), np.array(copies, int)
