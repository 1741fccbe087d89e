"""Split a window into the rest and the old thread, and scatter the candidate cuts."""

import math

import numpy as np

from arbores_ts._core.block import Block, place, set_nodes
from arbores_ts._core.export import find_branch
from arbores_ts._core.jit import Record, inline, kernel
from arbores_ts._core.maths import first_at_or_after, log_excess
from arbores_ts._core.model import Model, age_of, position_after, scale_at
from arbores_ts._core.path import NULL
from arbores_ts._core.rng import below, exponential, uniform
from arbores_ts._core.sites import Sites
from arbores_ts._core.tree import LOOSE, apply, is_silent, root_of, sibling_of
from arbores_ts._moves.thread.workspace import (
    CANDIDATE,
    CLAMPED,
    EDGE,
    FORCED,
    FREE,
    OLDEST,
    REST,
    TURNOVER,
    Workspace,
    is_above,
    open_rest,
    spread,
    spread_integral,
    spread_inverse,
)
from arbores_ts._problem import MISSING

_NOWHERE = -3


@inline
def _add_step(window: Record, steps: np.ndarray, kind: int) -> Record:
    step = steps[window.steps]
    window.steps += 1
    step.kind = kind
    step.old_branch = step.until = step.atom = step.births = NULL
    step.holds_born = step.holds_dead = step.pinned = 0
    return step


@kernel
def _weigh_cut(step: Record, window: Record, model: Model) -> None:
    """The density of a recombination at a candidate, over that of there being a candidate."""
    knee, tail = window.cut_knee, window.cut_tail
    density = spread(step.cut - window.height, knee, tail) / -spread_integral(0.0, knee, tail)
    chance = -math.expm1(-window.cuts * step.rate)
    step.floor = step.cut
    step.weight = step.rate * scale_at(model.epochs, step.cut) / (chance * density)


@kernel
def _scatter_cut(step: Record, window: Record, model: Model, position: int, rng: np.ndarray) -> int:
    """Fill in a candidate, and return the position of the next."""
    knee, tail = window.cut_knee, window.cut_tail
    place(step, model, position)
    above = spread_inverse(uniform(rng) * spread_integral(0.0, knee, tail), knee, tail)
    step.cut = window.height + max(above, 1e-300)
    step.time = step.cut + exponential(rng) if model.prime else np.inf
    _weigh_cut(step, window, model)
    return position_after(model.rates, position, exponential(rng) / window.cuts)


@kernel
def _steer_into_gaps(
    step: Record, window: Record, table: np.ndarray, candidate: int, rng: np.ndarray
) -> int:
    """Pull the next candidate back if it would skip a whole stretch between two sites."""
    site = first_at_or_after(table, len(table), step.position)
    if 0 < site < len(table):  # this one stands for less, as the scatter is now denser
        expected = window.cuts * step.rate * (table[site].position - table[site - 1].position)
        step.weight *= expected / (expected + math.exp(-expected))
    if site + 1 >= len(table) or candidate <= table[site + 1].position:
        return candidate
    return table[site].position + 1 + below(rng, table[site + 1].position - table[site].position)


@kernel
def _steer_new_leaf(
    step: Record, window: Record, model: Model, root_time: float, candidate: int, rng: np.ndarray
) -> int:
    """Fit a candidate to a haplotype that is being added, and return the position of the next."""
    if step.position == window.last_cut:  # from here any place leads to the goal
        step.cut, step.time = min(step.cut, 1e-3 * uniform(rng) * window.goal_time), np.inf
        _weigh_cut(step, window, model)
        return model.right
    # The rest has no events above its root yet. One there gives the same trees as one on the
    # thread, which without them would be drawn far too young.
    if step.cut > root_time:
        step.weight *= 2
    return min(candidate, window.last_cut)


@inline
def _split_mutations(
    emission: Record,
    mutations: np.ndarray,
    first: int,
    last: int,
    rest: np.ndarray,
    kept: np.ndarray,
    height: float,
    branch: int,
    node: int,
) -> bool:
    """Sort a site's mutations into the thread's and the rest's.

    False if two lie on what is one branch of the rest. No new thread has that, so an old one that
    does must stay.
    """
    lineage, on_line, on_thread, at_root = rest[LOOSE].left, 0, 0, branch == root_of(rest)
    emission.count = emission.upper = 0
    for i in range(first, last):
        under = mutations[i].node
        if under == lineage:
            emission.allele ^= 1
            on_thread = 1
            continue
        if under == branch:
            on_line += 1
            if at_root:
                emission.root_allele ^= 1
                continue
        elif under == node:
            on_line += 1
            emission.allele ^= 1
            under = branch
        if rest[rest[under].parent].time > height:
            emission.upper += 1
            if branch != _NOWHERE and under != branch and is_above(rest, under, branch):
                emission.allele ^= 1
        kept[emission.first + emission.count] = under
        emission.count += 1
    return on_line + (on_thread if at_root else 0) < 2


@kernel
def extract(block: Block, sites: Sites, model: Model, work: Workspace, rng: np.ndarray) -> bool:
    """Fill the workspace's steps and emissions. False if the move cannot be made.

    The old thread is followed as the `branch` of the rest that it joins, and the `node` where it
    does, with its `time` and `age`. `anchor` is the step that fixes that node's start, if any does.
    """
    head, window, rest, steps = block.head[0], work.window[0], work.rest, work.steps
    events, mutations, height = block.events, block.mutations, window.height
    ages = open_rest(block, window, rest)
    window.steps = window.sites = window.retired = 0
    window.excess = 0.0
    index, branch, node, time, age = window.first_event, _NOWHERE, _NOWHERE, 0.0, 0.0
    if window.start == TURNOVER:
        event = events[index]
        branch, node, time, age = event.target, event.born, event.time, event.age
        index += 1
    elif not (window.adding and window.start == FREE):
        node, branch = block.tree[window.lineage].parent, sibling_of(block.tree, window.lineage)
        time, age = block.tree[node].time, block.tree[node].age
    step = _add_step(window, steps, EDGE)
    place(step, model, window.left)
    step.target, step.born, step.time, step.age = branch, node, time, age
    anchor = 0 if window.start == CLAMPED else NULL
    if window.adding:
        branch = node = _NOWHERE

    site = window.first_site = first_at_or_after(sites.table, len(sites.table), window.left)
    mutation = window.first_mutation = first_at_or_after(mutations, head.mutations, window.left)
    kept, oldest = 0, max(time, rest[root_of(rest)].time)
    candidate = position_after(model.rates, window.left, exponential(rng) / window.cuts)
    if window.every_gap:
        candidate = min(candidate, window.left + 1)
    if window.adding:
        candidate = min(candidate, window.last_cut)
    while True:
        more = index < head.events and events[index].position <= window.right
        position = events[index].position if more else window.right
        lineage = rest[LOOSE].left
        length = ages + age + max(age, rest[root_of(rest)].age)
        while site < len(sites.table) and sites.table[site].position < position:
            emission, first = work.emissions[window.sites], mutation
            while (
                mutation < head.mutations
                and mutations[mutation].position == sites.table[site].position
            ):
                mutation += 1
            emission.first, emission.root_allele = kept, block.root_alleles[site]
            emission.allele = emission.root_allele
            if not _split_mutations(
                emission, mutations, first, mutation, rest, work.mutations, height, branch, node
            ):
                return False
            if lineage < head.leaves and (
                window.adding or sites.genotypes[site, lineage] == MISSING
            ):
                emission.allele = sites.genotypes[site, lineage]
            if model.recurrence == 0 and mutation > first:
                window.excess += log_excess(sites.table[site].rate * length)
            kept += emission.count
            window.sites += 1
            site += 1
        while candidate <= position and candidate < model.right:
            if window.steps + head.events - index + 2 > len(steps):
                head.full = 1
                return False
            taken = more and candidate == position
            step = _add_step(window, steps, CANDIDATE)
            candidate = _scatter_cut(step, window, model, candidate, rng)
            window.steps -= taken or step.rate == 0
            if window.every_gap:
                candidate = _steer_into_gaps(step, window, sites.table, candidate, rng)
            if window.adding:
                root_time = rest[root_of(rest)].time
                candidate = _steer_new_leaf(step, window, model, root_time, candidate, rng)

        # What this step does to the old thread's node: it may end, or be left to the rest.
        ends = handed = False
        next_branch, next_node, next_time, next_age, next_anchor = branch, node, time, age, anchor
        step = _add_step(window, steps, EDGE)
        if not more:
            place(step, model, position)
            step.target, step.born, step.time, step.age = branch, node, time, age
            if window.adding and window.end == CLAMPED:
                step.target = find_branch(rest, block.order, window.goal_branch)
                step.born, step.time = NULL, window.goal_time
                step.age = age_of(model.epochs, window.goal_time)
            handed = window.end == CLAMPED
            ends = not handed
        else:
            event = events[index]
            index += 1
            window.excess += log_excess(event.rate * length)
            step.position, step.rate, step.exposure = position, event.rate, event.exposure
            step.cut, step.time, step.age = event.cut, event.time, event.age
            oldest = max(oldest, event.time)
            cut, silent, above = event.node, is_silent(event), event.time > height
            if cut == lineage and above:
                step.kind, step.floor, step.weight = FORCED, height, 1.0
                if event.cut > height:
                    step.kind = CANDIDATE
                    _weigh_cut(step, window, model)
                if silent:
                    work.retired[window.retired] = event.born
                    window.retired += 1
                else:
                    ends, next_branch = True, event.target
                    step.time = min(time, event.time) + exponential(rng) if model.prime else np.inf
            elif not (silent or above) and (cut == lineage or cut == root_of(rest)):
                window.end, ends, more = TURNOVER, True, False
            else:
                step.kind = REST
                if silent:
                    cut = branch if cut == node else cut
                    set_nodes(step, cut, event.born, cut, cut, event.born)
                elif cut == branch and event.target == lineage and above:
                    # The sibling rejoins the thread, which the rest sees as a silent event.
                    ends = event.time > time
                    handed = not ends
                    phantom = event.born if ends else node
                    set_nodes(step, cut, phantom, cut, cut, phantom)
                    step.holds_dead = ends
                elif cut == branch:
                    # The sibling leaves, and the thread inherits the node that the rest loses.
                    dead, sibling = rest[cut].parent, sibling_of(rest, cut)
                    target = sibling if event.target == dead else event.target
                    set_nodes(step, cut, dead, sibling, target, event.born)
                    ends, next_branch, step.holds_dead = True, sibling, 1
                else:
                    sibling = branch if event.sibling == node else event.sibling
                    next_branch = sibling if event.dead == branch else branch
                    cut = branch if cut == node else cut
                    if above and event.target == (sibling if event.dead == lineage else lineage):
                        # A lineage joins the thread, and the rest gains the thread's old node.
                        set_nodes(step, cut, event.dead, sibling, next_branch, node)
                        handed, next_branch = True, cut
                    else:
                        target = next_branch if event.target == node else event.target
                        set_nodes(step, cut, event.dead, sibling, target, event.born)
                if handed:
                    step.time, step.age = time, age
                step.dead_time, step.dead_age = step.time, step.age
                if not is_silent(step):
                    step.dead_time, step.dead_age = rest[step.dead].time, rest[step.dead].age
                    ages += step.age - step.dead_age
                    apply(rest, step)
            if step.holds_dead:
                next_node, next_time, next_age = step.dead, step.dead_time, step.dead_age
                next_anchor = window.steps - 1
            elif ends or handed:
                next_node, next_time, next_age = event.born, event.time, event.age
                next_anchor = NULL
            if step.kind == REST and not is_silent(step):
                if next_branch == step.target and next_time > step.time:
                    next_branch = step.born

        if handed and (anchor == NULL or window.adding):
            step.holds_born = 1
        elif handed:
            steps[anchor].until, step.pinned = window.steps - 1, 1
        elif ends and anchor == NULL and not window.adding:
            step.old_branch, step.old_time, step.old_age = branch, time, age
            work.retired[window.retired] = node
            window.retired += 1
        if not more:
            window.last_event, window.last_mutation = index, mutation
            return window.adding or oldest < OLDEST
        branch, node, time, age, anchor = next_branch, next_node, next_time, next_age, next_anchor
