"""The sampling step: free times, pruning times and positions for a path of ranked trees.

Each function returns the log density of its part of a route, and with `draw` draws that part first.
So the proposal and the current path are weighed by the same lines.
"""

import math

import numpy as np

from arbores_ts._core.compiling.jit import entry, kernel
from arbores_ts._core.prior.joins import draw_join
from arbores_ts._core.prior.sizes import Prior, hazard_at, time_at
from arbores_ts._core.rng import below, uniform
from arbores_ts._moves.scan.ranked import parent_rank
from arbores_ts._moves.scan.route import Route, node_of, number_nodes

_FREE = -1.0


@kernel
def _bound(numbers: np.ndarray, times: np.ndarray, bounds: np.ndarray) -> None:
    """Write each node's lowest and highest time, given the known times and every tree's order."""
    for node in range(len(times)):
        bounds[node, 0] = max(times[node], 0.0)
        bounds[node, 1] = np.inf if times[node] == _FREE else times[node]
    changed = True
    while changed:
        changed = False
        for tree in range(len(numbers)):
            for rank in range(1, numbers.shape[1]):
                lower, upper = numbers[tree, rank - 1], numbers[tree, rank]
                if bounds[upper, 0] < bounds[lower, 0]:
                    bounds[upper, 0], changed = bounds[lower, 0], True
                if bounds[lower, 1] > bounds[upper, 1]:
                    bounds[lower, 1], changed = bounds[upper, 1], True


@entry
def log_times(route: Route, prior: Prior, clamped: bool, draw: bool, rng: np.ndarray) -> float:
    """Free times are uniform on their domains, or exponential where these have no top. Pruning
    times are uniform. All that is in their hazards, which are the paper's coalescent units. The
    first tree's times must be set, and if `clamped` so must the last's.

    It is NaN if rounding has put a time on an end of its domain.
    """
    numbers, steps, inner = number_nodes(route), len(route.pruned), route.clades.shape[1]
    nodes = 2 * inner + 1 + steps
    times, bounds = np.empty(nodes, np.float64), np.empty((nodes, 2), np.float64)
    for node in range(nodes):
        times[node] = 0.0 if node <= inner else _FREE
    for rank in range(inner):
        times[numbers[0, rank]] = route.times[0, rank]
        if clamped:
            times[numbers[steps, rank]] = route.times[steps, rank]
    total = 0.0
    for step in range(steps):
        pruned, born = route.pruned[step], 2 * inner + 1 + step
        if times[born] == _FREE:
            _bound(numbers, times, bounds)
            low, high = bounds[born, 0], bounds[born, 1]
            floor, ceiling = hazard_at(prior, low), hazard_at(prior, high)
            if not draw:
                times[born] = route.times[step + 1, parent_rank(route.clades[step + 1], pruned)]
            elif high < np.inf:
                times[born] = time_at(prior, floor + uniform(rng) * (ceiling - floor))
            else:
                times[born] = time_at(prior, draw_join(floor, rng))
            if not low < times[born] < high:
                return np.nan
            wait = hazard_at(prior, times[born]) - floor
            total -= math.log(ceiling - floor) if high < np.inf else wait
        for rank in range(inner):
            route.times[step + 1, rank] = times[numbers[step + 1, rank]]
        low = times[node_of(route.clades[step], numbers[step], pruned)]
        high = min(route.times[step, parent_rank(route.clades[step], pruned)], times[born])
        floor, ceiling = hazard_at(prior, low), hazard_at(prior, high)
        if draw:
            route.cuts[step] = time_at(prior, floor + uniform(rng) * (ceiling - floor))
        if not low < route.cuts[step] < high:
            return np.nan
        total -= math.log(ceiling - floor)
    return total


@kernel
def log_positions(
    route: Route, counts: np.ndarray, anchors: np.ndarray, draw: bool, rng: np.ndarray
) -> float:
    """The one or two SPRs of a gap take distinct positions in it, uniformly."""
    total, step = 0.0, 0
    for gap in range(len(counts)):
        if counts[gap] == 0:
            continue
        start, is_pair = anchors[gap], counts[gap] == 2
        width, forwards = abs(anchors[gap + 1] - start), anchors[gap + 1] > start
        total -= math.log(width * ((width - 1) / 2) if is_pair else width)
        if draw:
            one = other = below(rng, width)
            if is_pair:
                other = (one + 1 + below(rng, width - 1)) % width
            for i in range(counts[gap]):
                offset = max(one, other) if i else min(one, other)
                route.positions[step + i] = start + 1 + offset if forwards else start - offset
        step += counts[gap]
    return total
