"""The weight of a site for each place of the thread, and the mutations that go with a place.

The rest's mutations keep their branches. The thread may have one of its own, and so may the
stretch above the rest's root when the thread joins there.
"""

import numpy as np

from arbores_ts._core.block import Block
from arbores_ts._core.jit import Record, inline
from arbores_ts._core.maths import log_excess
from arbores_ts._core.model import Model
from arbores_ts._core.path import NULL
from arbores_ts._core.rng import uniform
from arbores_ts._core.sites import Sites
from arbores_ts._core.tree import LOOSE, root_of
from arbores_ts._moves.thread.workspace import AGE, MASS, NOWHERE, Join, Workspace, is_above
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
def split_sites(
    block: Block, sites: Sites, model: Model, work: Workspace, join: Join, length: float, end: int
) -> bool:
    """Make the emissions of the sites before `end`, on a tree of this length. False as above."""
    head, window, lineage = block.head[0], work.window[0], work.rest[LOOSE].left
    for site in range(window.first_site + window.sites, len(sites.table)):
        position = sites.table[site].position
        if position >= end:
            break
        emission, first, last = (
            work.emissions[window.sites],
            window.last_mutation,
            window.last_mutation,
        )
        while last < head.mutations and block.mutations[last].position == position:
            last += 1
        emission.first = window.kept
        emission.allele = emission.root_allele = block.root_alleles[site]
        if not _split_mutations(emission, block.mutations[first:last], work, join):
            return False
        if lineage < head.leaves and (window.adding or sites.genotypes[site, lineage] == MISSING):
            emission.allele = sites.genotypes[site, lineage]
        if model.recurrence == 0 and last > first:
            window.excess += log_excess(sites.table[site].rate * length)
        window.kept += emission.count
        window.sites, window.last_mutation = window.sites + 1, last
    return True


@inline
def depends_on_thread(emission: Record) -> bool:
    return emission.upper > 0 or emission.allele != emission.root_allele


@inline
def _match(emission: Record, allele: int, own: float) -> float:
    """The weight of joining at this allele, when a mutation on the thread weighs `own`."""
    if emission.allele == allele:
        return 1.0
    return 1 + own if emission.allele == MISSING else own


@inline
def _rate(site: Record, emission: Record, recurrence: float) -> float:
    return site.rate * recurrence if emission.count > 0 else site.rate


@inline
def _root_priors(site: Record, emission: Record) -> tuple[float, float]:
    """The weights of the rest's root allele, and of the other one, as the allele at the root."""
    if emission.allele == emission.root_allele:
        return 1.0, 0.0
    return site.prior[emission.root_allele], site.prior[1 - emission.root_allele]


@inline
def observe(
    work: Workspace, site: Record, emission: Record, recurrence: float, stack: np.ndarray
) -> None:
    """Multiply the live states' masses by a site's weight."""
    rest, heads, link, marks = work.rest, work.heads, work.link, work.marks
    ages, masses, height = work.live[AGE], work.live[MASS], work.window[0].height
    rate, bottom = _rate(site, emission, recurrence), rest[rest[LOOSE].left].age
    same, other = _root_priors(site, emission)
    root = start = root_of(rest)
    for i in range(emission.first, emission.first + emission.count):
        node = work.mutations[i]
        marks[node] = 1
        if emission.upper == 1 and emission.allele == emission.root_allele:
            if rest[rest[node].parent].time > height:
                start = node  # everywhere else the weight is 1
    stack[0], size = 2 * start + emission.root_allele, 1
    while size > 0:
        size -= 1
        node, allele = stack[size] >> 1, stack[size] & 1
        slot, low = heads[node], rest[node].age
        if marks[node]:
            scale = 1 / (rest[rest[node].parent].age - low)
            while slot != NULL:
                own, under = rate * (ages[slot] - bottom), (ages[slot] - low) * scale
                weight = under * _match(emission, allele, own)
                masses[slot] *= same * (weight + (1 - under) * _match(emission, 1 - allele, own))
                slot = link[slot]
            allele = 1 - allele
        else:
            beyond = other * rate if node == root else 0.0
            while slot != NULL:
                own = rate * (ages[slot] - bottom)
                masses[slot] *= same * _match(emission, allele, own) + beyond * (ages[slot] - low)
                slot = link[slot]
        if rest[node].time > height:
            stack[size], stack[size + 1] = (
                2 * rest[node].left + allele,
                2 * rest[node].right + allele,
            )
            size += 2
    for i in range(emission.first, emission.first + emission.count):
        marks[work.mutations[i]] = 0


@inline
def place_mutations(
    work: Workspace,
    site: Record,
    emission: Record,
    recurrence: float,
    join: Join,
    mutations: np.ndarray,
    count: int,
    rng: np.ndarray,
) -> int:
    """Write a site's mutations for a thread that joins as given, and return the new count."""
    rest, kept, (branch, node, _, age) = work.rest, work.mutations, join
    allele = emission.new_root_allele = emission.root_allele
    lineage, split = rest[LOOSE].left, NULL
    for i in range(emission.first, emission.first + emission.count):
        if kept[i] == branch:
            split = count
        elif emission.upper > 0 and is_above(rest, kept[i], branch):
            allele = 1 - allele
        mutations[count].position, mutations[count].node = site.position, kept[i]
        count += 1
    if not depends_on_thread(emission):
        return count
    rate, low = _rate(site, emission, recurrence), rest[branch].age
    own, added = rate * (age - rest[lineage].age), NULL
    if split != NULL:
        under = (age - low) * _match(emission, allele, own)
        over = (rest[rest[branch].parent].age - age) * _match(emission, 1 - allele, own)
        if uniform(rng) * (under + over) < over:
            mutations[split].node, allele = node, 1 - allele
    elif branch == root_of(rest):
        same, other = _root_priors(site, emission)
        beyond = other * rate * (age - low)
        if uniform(rng) * (same * _match(emission, allele, own) + beyond) < beyond:
            added, emission.new_root_allele = branch, 1 - allele
    if added == NULL and emission.allele != allele:
        if emission.allele != MISSING or uniform(rng) * (1 + own) < own:
            added = lineage
    if added != NULL:
        mutations[count].position, mutations[count].node = site.position, added
        count += 1
    return count
