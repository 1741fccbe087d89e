"""The log density of a path, in the terms that the trace reports."""

import math

import numpy as np

from arbores_ts._core.compiling.jit import Record, entry, inline, kernel
from arbores_ts._core.data.likelihood import log_sites
from arbores_ts._core.data.sites import Sites
from arbores_ts._core.genealogy.block import Block, load_block
from arbores_ts._core.genealogy.path import Path
from arbores_ts._core.genealogy.tree import (
    apply,
    apply_ages,
    copy_tree,
    is_silent,
    list_times,
    root_of,
)
from arbores_ts._core.maths import first_at_or_after, log_excess, replace_value
from arbores_ts._core.model import Model, exposure_at, genetic_at, lineage_time, scale_at


@inline
def log_regraft(
    times: np.ndarray, count: int, model: Model, cut: float, time: float, top: float
) -> float:
    """The log density of a cut and of the time and branch where it rejoins, times the length.

    `times` are those of the tree's inner nodes, and `top` is that of the cut branch's parent.
    The cut is uniform in generations, and the lineage then meets each other one at rate 1. Under
    SMC its own old branch is not among them.
    """
    hazard = lineage_time(model, times, count, cut, time)
    if not model.prime:
        hazard -= min(time, top) - cut
    return math.log(scale_at(model.epochs, cut)) - hazard


@inline
def log_gap(event: Record, length: float) -> float:
    """log((1 - exp(-r L)) / L) for an event's gap, less the -r L that all gaps have."""
    return math.log(event.rate) + log_excess(event.rate * length)


@kernel
def log_first_tree(model: Model, times: np.ndarray, count: int) -> float:
    """Kingman's density: minus the integral of the number of pairs of lineages."""
    total = 0.0
    for i in range(count):
        total -= lineage_time(model, times, i, 0.0, times[i])
    for i in range(len(model.ancient)):
        for j in range(i):
            total -= min(model.ancient[i].time, model.ancient[j].time)
    return total


@kernel
def block_totals(block: Block, sites: Sites, model: Model) -> tuple[float, float, float, float]:
    """Log prior, log likelihood, visible recombinations and branch area. They add over blocks."""
    head, tree, times = block.head[0], block.tree, block.times
    ages = copy_tree(block.first, tree, block.order)
    inner = list_times(tree, 0.0, block.order, times)
    prior = log_first_tree(model, times, inner) if head.left == model.left else 0.0
    likelihood = recombinations = area = 0.0
    left, done = head.left, 0
    for i in range(head.events + 1):
        right = block.events[i].position if i < head.events else head.right
        length = ages + tree[root_of(tree)].age
        genetic = genetic_at(model.rates, right) - genetic_at(model.rates, left)
        exposure = exposure_at(model.rates, right) - exposure_at(model.rates, left)
        last = first_at_or_after(sites.table, len(sites.table), right)
        prior -= length * genetic
        likelihood -= length * (exposure - genetic)
        likelihood += log_sites(block, tree, sites, done, last, model)
        area += length * (right - left)
        left, done = right, last
        if i < head.events:
            event = block.events[i]
            top = tree[tree[event.node].parent].time
            prior += log_gap(event, length)
            prior += log_regraft(times, inner, model, event.cut, event.time, top)
            if not is_silent(event):
                recombinations += 1
                ages += apply_ages(tree, event)
                replace_value(times, inner, top, event.time)
    return prior, likelihood, recombinations, area


@entry
def path_totals(path: Path, sites: Sites, model: Model) -> tuple[float, float, float, float]:
    """`block_totals` of a path, with the sites of its span."""
    return block_totals(load_block(path, model, len(path.times) + 1, 0, 1), sites, model)


@entry
def first_misfit(path: Path, sites: Sites, model: Model) -> int:
    """The position of the first site that has no likelihood on its tree, or -1."""
    block, done = load_block(path, model, len(path.times) + 1, 0, 1), 0
    for site in range(len(sites.table)):
        position = sites.table[site].position
        while done < len(path.events) and block.events[done].position <= position:
            apply(block.first, block.events[done])
            done += 1
        if not log_sites(block, block.first, sites, site, site + 1, model) > -np.inf:
            return position
    return -1
