"""The scan bridge on one segment: an independence proposal, and its Metropolis-Hastings test.

The scanned set depends on the fixed trees and the sites alone, so it is the same before and after a
move. Its size cancels from the ratio. A current path that is not in it could never be proposed
back, so it stays: that is what makes the move exactly reversible.
"""

from typing import NamedTuple

import numpy as np

from arbores_ts._core.compiling.jit import entry, kernel
from arbores_ts._core.data.sites import Sites
from arbores_ts._core.density import path_totals
from arbores_ts._core.genealogy.path import Path
from arbores_ts._core.model import Model
from arbores_ts._core.rng import exponential, seed, uniform
from arbores_ts._moves.scan.graph import draw_path, holds_path, is_full
from arbores_ts._moves.scan.proposal import log_positions, log_times
from arbores_ts._moves.scan.route import Route, new_route, path_of, reverse, route_of
from arbores_ts._moves.scan.search import Scan, find_ends, scan_paths
from arbores_ts._moves.scan.silent import keep_silent_events

#: Which end trees of a segment are fixed.
BOTH, LEFT, RIGHT = range(3)
#: How a scan ends: it passes the limit, a gap needs more than two SPRs, its set lacks the current
#: path, or its proposal can be put to the test.
TOO_LARGE, TOO_FAR, OUTSIDE, PROPOSED = range(4)


class Proposal(NamedTuple):
    outcome: int
    #: The current path, if the scan found none.
    path: Path
    #: The logs of the ratios, new to current, of the posterior and of the proposal density.
    gain: float
    bias: float
    #: The log of a uniform draw.
    threshold: float


def is_accepted(proposal: Proposal) -> bool:
    return proposal.outcome == PROPOSED and proposal.gain - proposal.bias > proposal.threshold


@entry
def read_sites(sites: Sites, start: int, end: int) -> tuple[np.ndarray, np.ndarray]:
    """The positions from `start` to `end` that a scan steps between, and their pairs of clades.

    The two ends are among them. Where one is not a site, every tree fits it.
    """
    total = len(sites.table)
    anchors, clades = np.empty(total + 2, np.int64), np.empty((total + 2, 2), np.int64)
    anchors[0], clades[0, 0], clades[0, 1], count = start, 0, 0, 1
    for i in range(total):
        s = i if start < end else total - 1 - i
        site, zeros, ones = sites.table[s], 0, 0
        if site.position == start:
            continue
        for leaf in range(sites.genotypes.shape[1]):
            zeros |= (sites.genotypes[s, leaf] == 0) << leaf
            ones |= (sites.genotypes[s, leaf] == 1) << leaf
        anchors[count] = site.position
        clades[count, 0] = ones if site.prior[0] > 0 else zeros
        clades[count, 1] = zeros if site.prior[1] > 0 else ones
        count += 1
    if anchors[count - 1] != end:
        anchors[count], clades[count, 0], clades[count, 1] = end, 0, 0
        count += 1
    return anchors[:count], clades[:count]


@kernel
def _find_row(scan: Scan, route: Route, anchors: np.ndarray) -> int:
    """The row of the scan that holds a route, or -1."""
    for row in range(len(scan.roots)):
        same, step = scan.roots[row] >= 0, 0
        for gap in range(len(anchors) - 1):
            low, high = min(anchors[gap], anchors[gap + 1]), max(anchors[gap], anchors[gap + 1])
            first = step
            while step < len(route.positions) and low < route.positions[step] <= high:
                step += 1
            same = same and step - first == scan.counts[row, gap]
        if same and holds_path(scan.graph, scan.roots[row], route.clades, route.pruned):
            return row
    return -1


@kernel
def _draw_row(scan: Scan, rng: np.ndarray) -> int:
    """A row in proportion to its paths, or -1 if there are none."""
    chosen, total = -1, 0.0
    for row in range(len(scan.roots)):
        if scan.roots[row] >= 0:
            ways = scan.graph.ways[scan.roots[row]]
            total += ways
            if uniform(rng) * total < ways:
                chosen = row
    return chosen


@entry
def propose(path: Path, sites: Sites, model: Model, fixed: int, limit: int, key: int) -> Proposal:
    """Scan a segment. `sites` are those from its left end to its right end, both included."""
    rng, inner, clamped = np.empty(1, np.uint64), len(path.times), fixed == BOTH
    seed(rng, key, path.left + 1)
    old, start, end = route_of(path), path.left, min(path.right, model.contig.right - 1)
    if fixed == RIGHT:
        reverse(old)
        start, end = end, start
    anchors, clades = read_sites(sites, start, end)
    scan = scan_paths(find_ends(old, clamped), clades, anchors, limit)
    if is_full(scan.graph):
        return Proposal(TOO_LARGE, path, 0.0, 0.0, 0.0)
    if not scan.is_parsimonious:
        return Proposal(TOO_FAR, path, 0.0, 0.0, 0.0)
    row = _draw_row(scan, rng)
    if row < 0:
        return Proposal(OUTSIDE, path, 0.0, 0.0, 0.0)

    steps = 0
    for count in scan.counts[row]:
        steps += count
    new = new_route(inner + 1, steps)
    draw_path(scan.graph, scan.roots[row], new.clades, new.pruned, rng)
    for rank in range(inner):
        new.times[steps, rank] = old.times[len(old.pruned), rank]
        new.times[0, rank] = old.times[0, rank]
    bias = log_times(new, model.prior, clamped, True, rng)
    if np.isnan(bias):
        return Proposal(OUTSIDE, path, 0.0, 0.0, 0.0)
    bias += log_positions(new, scan.counts[row], anchors, True, rng)
    if fixed == RIGHT:
        reverse(new)
    proposed, has_room = keep_silent_events(path, path_of(new, path.left, path.right), new)
    after, before = path_totals(proposed, sites, model), path_totals(path, sites, model)
    gain = after[0] + after[1] - before[0] - before[1] if has_room else -np.inf

    row = _find_row(scan, old, anchors)
    if row < 0:
        return Proposal(OUTSIDE, proposed, gain, 0.0, 0.0)
    bias -= log_times(old, model.prior, clamped, False, rng)
    bias -= log_positions(old, scan.counts[row], anchors, False, rng)
    return Proposal(PROPOSED, proposed, gain, bias, -exponential(rng))
