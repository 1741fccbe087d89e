"""The weight of a site for each place of the thread, and the mutations that go with a place.

The rest's mutations keep their branches. The thread may have one of its own, and so may the
stretch above the rest's root when the thread joins there.
"""

import numpy as np

from arbores_ts._core.compiling.jit import Record, inline, kernel
from arbores_ts._core.compiling.simd import (
    BYTES,
    LANES,
    Vector,
    greater,
    load,
    lowest_bit,
    occupied,
    store,
    unpack,
    where,
)
from arbores_ts._core.data.calls import allele_weights
from arbores_ts._core.data.likelihood import has_excess, site_excess, unmutated_weight
from arbores_ts._core.data.sites import Sites
from arbores_ts._core.genealogy.block import Block
from arbores_ts._core.genealogy.path import NULL
from arbores_ts._core.genealogy.tree import LOOSE, is_above, root_of
from arbores_ts._core.model import Model
from arbores_ts._core.rng import uniform
from arbores_ts._moves.thread.slots import set_bytes
from arbores_ts._moves.thread.workspace import EMPTY, MASS, NOWHERE, SAME, TIME, Join, Workspace
from arbores_ts._problem import MISSING


@inline
def _split_mutations(emission: Record, mutations: np.ndarray, work: Workspace, join: Join) -> bool:
    """Sort a site's mutations into the thread's and the rest's.

    False if two lie on what is one branch of the rest. No new thread has that, so an old one that
    does must stay.
    """
    rest, height, branch = work.rest, work.window[0].height, join.branch
    lineage, on_line, on_thread, at_root = rest[LOOSE].left, 0, 0, branch == root_of(rest)
    emission.count = emission.upper = 0
    for mutation in mutations:
        under = mutation.node
        if under == lineage:
            emission.allele ^= 1
            on_thread = 1
            continue
        if under == branch:
            on_line += 1
            if at_root:
                emission.root_allele ^= 1
                continue
        elif under == join.node:
            on_line += 1
            emission.allele ^= 1
            under = branch
        if rest[rest[under].parent].time > height:
            emission.upper += 1
            if branch != NOWHERE and under != branch and is_above(rest, under, branch):
                emission.allele ^= 1
        work.mutations[emission.first + emission.count] = under
        emission.count += 1
    return on_line + (on_thread if at_root else 0) < 2


@inline
def weigh_alleles(emission: Record, site: Record, model: Model, zero: float, one: float) -> float:
    """Give the thread's two alleles these weights. Returns a factor that the emission omits."""
    root = emission.root_allele
    same, other = (one, zero) if root else (zero, one)
    rate = site.rate * model.errors.recurrence if emission.count else site.rate
    prior = site.prior[root]
    keep = prior if emission.count else unmutated_weight(site, model, root)
    emission.varies = other > 0
    if not emission.varies:
        emission.keep_root, emission.change_other = 1.0, rate
        emission.keep_other = emission.change_root = emission.beyond = 0.0
        return same * keep
    scale = max(same, other)
    if scale != 1:
        same, other = same / scale, other / scale
    emission.keep_root, emission.keep_other = same * keep, other * keep
    emission.change_root, emission.change_other = other * prior * rate, same * prior * rate
    emission.beyond = other * site.prior[1 - root] * rate
    return scale


@kernel
def _weigh_calls(emission: Record, sites: Sites, model: Model, site: int) -> None:
    zero, one = allele_weights(sites, model, site, emission.leaf)
    weigh_alleles(emission, sites.table[site], model, zero, one)


@inline
def split_sites(
    block: Block, sites: Sites, model: Model, work: Workspace, join: Join, length: float, end: int
) -> bool:
    """Make the emissions of the sites before `end`, on a tree of this length. False as above."""
    head, window, lineage = block.head[0], work.window[0], work.rest[LOOSE].left
    is_alone = window.partner == NULL  # or else the move of the pair weighs the calls
    for site in range(window.pool.first_site + window.pool.sites, len(sites.table)):
        position = sites.table[site].position
        if position >= end:
            break
        emission, first, last = (
            work.emissions[window.pool.sites],
            window.old.last_mutation,
            window.old.last_mutation,
        )
        while last < head.mutations and block.mutations[last].position == position:
            last += 1
        emission.first = window.pool.kept
        emission.allele = emission.root_allele = block.root_alleles[site]
        if not _split_mutations(emission, block.mutations[first:last], work, join):
            return False
        allele, emission.leaf, emission.varies = emission.allele, NULL, 0
        if lineage < head.leaves and (window.adding or sites.genotypes[site, lineage] == MISSING):
            allele = sites.genotypes[site, lineage]
        is_open = sites.table[site].soft and not sites.table[site].unanimous and is_alone
        if is_open and lineage < head.leaves and allele != MISSING:
            emission.leaf = lineage
            _weigh_calls(emission, sites, model, site)
        elif emission.upper or allele != emission.root_allele:
            weigh_alleles(
                emission, sites.table[site], model, 1.0 * (allele != 1), 1.0 * (allele != 0)
            )
        if has_excess(model) and last > first:
            window.old.excess += site_excess(model, sites.table[site].rate * length)
        window.pool.kept += emission.count
        window.pool.sites, window.old.last_mutation = window.pool.sites + 1, last
    return True


@inline
def depends_on_thread(emission: Record) -> bool:
    return emission.upper > 0 or emission.varies != 0


@inline
def _keep_and_change(emission: Record, is_other: int) -> tuple[float, float]:
    if is_other:
        return emission.keep_other, emission.change_other
    return emission.keep_root, emission.change_root


@inline
def _match(emission: Record, is_other: int, length: float) -> float:
    """The weight of a thread of this length that joins at the root's allele, or at the other."""
    keep, change = _keep_and_change(emission, is_other)
    return keep + change * length


@inline
def _unchanged(ages: Vector, byte: int, low: float, scale: float) -> Vector:
    """The chance that a mutation is not above each state, given the byte of its branch's set."""
    return where(unpack(byte), greater((ages - low) * scale, 0.0), 1.0)


@inline
def _both(one: Vector, other: Vector) -> Vector:
    """The chance of the root's allele after two sets of mutations, given that after each alone."""
    return one * other + (1.0 - one) * (1.0 - other)


@inline
def _mutated_branch(work: Workspace, node: int) -> tuple[np.ndarray, float, float]:
    """A branch's set, its lowest age, and one over its length."""
    low = work.rest[node].time
    return work.under[node], low, 1 / (work.rest[work.rest[node].parent].time - low)


@inline
def _observe_clade(work: Workspace, node: int, change: float) -> None:
    """The usual site: a thread under its one mutation needs a second, and elsewhere none."""
    ages, masses, bottom = work.live[TIME], work.live[MASS], work.rest[work.rest[LOOSE].left].time
    slots, low, scale = _mutated_branch(work, node)
    for start in range(0, set_bytes(work.window[0]), BYTES):
        found = occupied(load(slots, start))
        while found:
            byte, found = start + lowest_bit(found), found & (found - 1)
            age = load(ages, byte * LANES)
            same = _unchanged(age, slots[byte], low, scale)
            weight = same + (1.0 - same) * (change * (age - bottom))
            store(masses, byte * LANES, load(masses, byte * LANES) * weight)


@inline
def _fold_mutation(work: Workspace, node: int, is_first: bool) -> None:
    """Take one more mutation into SAME, the chance that a state has the root's allele."""
    ages, chances = work.live[TIME], work.live[SAME]
    slots, low, scale = _mutated_branch(work, node)
    for i in range(0, work.window[0].live.width, LANES):
        same = _unchanged(load(ages, i), slots[i // LANES], low, scale)
        store(chances, i, same if is_first else _both(load(chances, i), same))


@inline
def observe(work: Workspace, emission: Record) -> None:
    """Multiply the live states' masses by a site's weight."""
    window, rest, last, folded = work.window[0], work.rest, NULL, False
    for node in work.mutations[emission.first : emission.first + emission.count]:
        if emission.count == emission.upper or rest[rest[node].parent].time > window.height:
            if last != NULL:
                _fold_mutation(work, last, not folded)
                folded = True
            last = node
    if not (folded or emission.varies):
        _observe_clade(work, last, emission.change_other)
        return
    ages, masses, chances = work.live[TIME], work.live[MASS], work.live[SAME]
    slots, low, scale = (
        _mutated_branch(work, last) if last != NULL else (work.sets[EMPTY], 0.0, 0.0)
    )
    bottom, root_age, beyond = (
        rest[rest[LOOSE].left].time,
        rest[root_of(rest)].time,
        emission.beyond,
    )
    keep_root, change_root = _keep_and_change(emission, 0)
    keep_other, change_other = _keep_and_change(emission, 1)
    for byte in range(set_bytes(window)):
        i = byte * LANES
        age = load(ages, i)
        same, length = _unchanged(age, slots[byte], low, scale), age - bottom
        if folded:
            same = _both(load(chances, i), same)
        weight = same * (keep_root + change_root * length) + beyond * greater(age - root_age, 0.0)
        weight = weight + (1.0 - same) * (keep_other + change_other * length)
        store(masses, i, load(masses, i) * weight)


@inline
def place_mutations(
    work: Workspace,
    position: int,
    emission: Record,
    join: Join,
    mutations: np.ndarray,
    count: int,
    rng: np.ndarray,
) -> int:
    """Write a site's mutations for a thread that joins as given, and return the new count."""
    rest, kept, (branch, node, age, _) = work.rest, work.mutations, join
    emission.new_allele = emission.new_root_allele = emission.root_allele
    lineage, split, is_other = rest[LOOSE].left, NULL, 0
    for i in range(emission.first, emission.first + emission.count):
        if kept[i] == branch:
            split = count
        elif emission.upper > 0 and is_above(rest, kept[i], branch):
            is_other = 1 - is_other
        mutations[count].position, mutations[count].node = position, kept[i]
        count += 1
    if not depends_on_thread(emission):
        return count
    low, length, added = rest[branch].time, age - rest[lineage].time, NULL
    if split != NULL:
        under = (age - low) * _match(emission, is_other, length)
        over = (rest[rest[branch].parent].time - age) * _match(emission, 1 - is_other, length)
        if uniform(rng) * (under + over) < over:
            mutations[split].node, is_other = node, 1 - is_other
    elif branch == root_of(rest):
        beyond = emission.beyond * (age - low)
        if uniform(rng) * (_match(emission, 0, length) + beyond) < beyond:
            added, emission.new_root_allele = branch, 1 - emission.root_allele
    keep, change = _keep_and_change(emission, is_other)
    if added == NULL and change > 0:
        if keep == 0 or uniform(rng) * (keep + change * length) < change * length:
            added = lineage
    if added != NULL:
        mutations[count].position, mutations[count].node = position, added
        count += 1
    emission.new_allele ^= is_other ^ (added != NULL)
    return count
