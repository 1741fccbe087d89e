"""Thread both haplotypes of an individual anew along a window, and let them trade alleles.

The first is threaded with its alleles set loose, and the second is then threaded to fit. Each
stage sums its thread out twice over one pool: with the *loose* weights and with the *exact* ones,
which are the data's given the other haplotype. The reverse move takes the two in the other order,
so the Metropolis-Hastings ratio is, but for the terms that the threads leave out,

    loose total / exact total of the first stage, times exact total / loose total of the second.

To swap the haplotypes from the window on, the first ends on the second's branch, and the second
where the first had ended. All that lies to the right is then relabelled.
"""

import math
from typing import NamedTuple

import numpy as np

from arbores_ts._core.block import Block
from arbores_ts._core.calls import (
    draw_order,
    entering_order,
    error_at,
    has_likelihoods,
    is_heterozygous,
    relink,
    summed_weight,
    swap_alleles,
)
from arbores_ts._core.jit import Record, inline, kernel
from arbores_ts._core.maths import first_at_or_after
from arbores_ts._core.model import Model
from arbores_ts._core.path import NULL
from arbores_ts._core.rng import accept, seed_from
from arbores_ts._core.sites import Sites
from arbores_ts._moves.haplotypes.undo import Undo, restore_window, save_window
from arbores_ts._moves.thread.backward import backward
from arbores_ts._moves.thread.emission import weigh_alleles
from arbores_ts._moves.thread.extract import extract
from arbores_ts._moves.thread.forward import forward
from arbores_ts._moves.thread.rebuild import assemble, commit
from arbores_ts._moves.thread.workspace import (
    CLAMPED,
    FREE,
    FROM_PARTNER,
    MASS,
    TO_PARTNER,
    Workspace,
)

#: How an attempt ends. It is SKIPPED before any draw, and its first stage may leave the alleles
#: UNCHANGED, which makes it an ordinary thread.
SKIPPED, UNCHANGED, REJECTED, ACCEPTED = range(4)
#: Likelihoods that give a heterozygote less than this leave the alleles to other moves.
_PLAUSIBLE = 0.02


class Pair(NamedTuple):
    """One attempt. `freedom` is what the loose weights give the partner's other allele."""

    first: int
    second: int
    swap: bool
    freedom: float
    #: For each site of the window, whether the alleles may change.
    is_open: np.ndarray
    #: The state of the generator that draws a stage's pool, and a copy for use.
    pool: np.ndarray


@inline
def _others_differ(genotypes: np.ndarray, first: int, second: int) -> bool:
    seen = 0
    for leaf in range(len(genotypes)):
        if leaf != first and leaf != second and genotypes[leaf] >= 0:
            seen |= 1 << genotypes[leaf]
            if seen == 3:
                return True
    return False


@kernel
def _open_sites(sites: Sites, window: Record, pair: Pair) -> bool:
    """Mark the sites in doubt, by what the move leaves alone. False if there are none.

    A private allele stays put: set loose, it would vanish from the first haplotype every time.
    """
    start, found = first_at_or_after(sites.table, len(sites.table), window.left), False
    for site in range(start, first_at_or_after(sites.table, len(sites.table), window.right)):
        in_doubt = is_heterozygous(sites, site, pair.first)
        if has_likelihoods(sites, site, pair.first):
            individual = sites.haplotypes[pair.first].individual
            in_doubt = sites.likelihoods[site, individual, 1] > _PLAUSIBLE
        in_doubt = in_doubt and _others_differ(sites.genotypes[site], pair.first, pair.second)
        pair.is_open[site - start], found = in_doubt, found or in_doubt
    return found


@inline
def _weight(
    sites: Sites, model: Model, site: int, leaf: int, own: int, other: int, freedom: float
) -> float:
    error = error_at(sites, model, site)
    weight = summed_weight(sites, site, leaf, own, other, 0.5, error)
    if freedom > 0:
        weight += freedom * summed_weight(sites, site, leaf, own, 1 - other, 0.5, error)
    return weight


@kernel
def _log_total(
    block: Block, sites: Sites, model: Model, work: Workspace, pair: Pair, freedom: float
) -> float:
    """Make a forward pass on the stage's pool, and return the log weight of all its threads."""
    window, total = work.window[0], 0.0
    for i in range(window.sites):
        if pair.is_open[i]:
            site, leaf = window.first_site + i, window.lineage
            other, work.emissions[i].leaf = sites.genotypes[site, window.partner], leaf
            zero = _weight(sites, model, site, leaf, 0, other, freedom)
            one = _weight(sites, model, site, leaf, 1, other, freedom)
            total += math.log(weigh_alleles(work.emissions[i], sites.table[site], model, zero, one))
    pair.pool[1] = pair.pool[0]
    if not forward(block, sites, model, work, pair.pool[1:]):
        return -np.inf
    if window.end == CLAMPED or window.end == FROM_PARTNER:
        atom = work.steps[window.steps - 1].atom
        total += math.log(work.live[MASS, work.states[atom].slot]) if atom != NULL else -np.inf
    return total + window.log_scale


@kernel
def _draws_thread(
    block: Block, sites: Sites, model: Model, work: Workspace, rng: np.ndarray
) -> bool:
    return backward(work, rng) and assemble(block, sites, model, work, rng)


@inline
def _changes_alleles(work: Workspace, pair: Pair) -> bool:
    for i in range(work.window[0].sites):
        if pair.is_open[i] and work.emissions[i].new_allele != work.emissions[i].allele:
            return True
    return False


@inline
def _log_loose_ratio(sites: Sites, model: Model, window: Record, pair: Pair) -> float:
    """Between the stages: the loose weight of the second's alleles over that of the first's."""
    total = 0.0
    for i in range(window.sites):
        if pair.is_open[i]:
            site = window.first_site + i
            one, other = sites.genotypes[site, pair.first], sites.genotypes[site, pair.second]
            back = _weight(sites, model, site, pair.second, other, one, pair.freedom)
            total += math.log(
                back / _weight(sites, model, site, pair.first, one, other, pair.freedom)
            )
    return total


@kernel
def _second_stage(
    block: Block, sites: Sites, model: Model, work: Workspace, pair: Pair, rng: np.ndarray
) -> float:
    """Draw the second thread into the spare arrays. Returns its part of the log ratio."""
    window, end = work.window[0], FROM_PARTNER if pair.swap else work.window[0].end
    window.lineage, window.partner, window.end = pair.second, pair.first, end
    if not extract(block, sites, model, work, rng):
        return -np.inf
    seed_from(pair.pool, rng)
    window.end = TO_PARTNER if pair.swap else end
    loose = _log_total(block, sites, model, work, pair, pair.freedom)
    window.end = end
    exact = _log_total(block, sites, model, work, pair, 0.0)
    if not (min(loose, exact) > -np.inf and _draws_thread(block, sites, model, work, rng)):
        return -np.inf
    if not (pair.swap or _changes_alleles(work, pair)):
        return -np.inf  # the reverse move would have ended with its first stage
    return exact - loose + window.new_excess


@kernel
def _accept_orders(
    sites: Sites,
    model: Model,
    work: Workspace,
    pair: Pair,
    undo: Undo,
    log_ratio: float,
    rng: np.ndarray,
) -> bool:
    """Write the second's alleles and the calls' orders, and make the test with their prior.

    After a rejection the orders are as they were, and so are the alleles beyond the window.
    """
    window, leaf, is_linked = work.window[0], pair.second, sites.haplotypes[pair.first].linked
    if not (is_linked or accept(rng, log_ratio)):
        return False
    entering, end = (
        entering_order(sites, leaf) if is_linked else 0,
        window.first_site + window.sites,
    )
    before, leaving = relink(sites, model, leaf, entering) if is_linked else (0.0, 0)
    for i in range(window.sites):
        site = window.first_site + i
        if pair.is_open[i]:
            sites.genotypes[site, leaf] = work.emissions[i].new_allele
            if is_heterozygous(sites, site, leaf):
                draw_order(sites, site, leaf, 0.5, error_at(sites, model, site), rng)
    if pair.swap:
        swap_alleles(sites, leaf, end)
    if not is_linked:
        return True
    after, new_leaving = relink(sites, model, leaf, entering)
    # A later block that depends on this one's last link is changing its own at the same time.
    is_kept = new_leaving ^ pair.swap == leaving or not sites.calls[-1, leaf].pending
    if is_kept and accept(rng, log_ratio + after - before):
        return True
    if pair.swap:
        swap_alleles(sites, leaf, end)
    for i in range(window.sites):
        site = window.first_site + i
        sites.orders[site, pair.first] = sites.orders[site, pair.second] = undo.orders[i]
    relink(sites, model, leaf, entering)
    return False


@inline
def _exchanged(node: int, pair: Pair) -> int:
    return pair.first + pair.second - node if node in (pair.first, pair.second) else node


@inline
def _swap_leaves(block: Block, window: Record, pair: Pair) -> None:
    head = block.head[0]
    for event in block.events[window.first_event + window.new_events : head.events]:
        event.node, event.sibling = _exchanged(event.node, pair), _exchanged(event.sibling, pair)
        event.target = _exchanged(event.target, pair)
    for mutation in block.mutations[window.first_mutation + window.new_mutations : head.mutations]:
        mutation.node = _exchanged(mutation.node, pair)


@inline
def _aim_at_partner(work: Workspace) -> bool:
    """Note the first thread's end as the goal. False unless that node is the thread's to give."""
    window, last = work.window[0], work.steps[work.window[0].steps - 1]
    window.goal_target, window.goal_node, window.goal_time = last.target, last.born, last.time
    window.end = TO_PARTNER
    return not last.pinned and last.target != window.partner


@kernel
def thread_pair(
    block: Block,
    sites: Sites,
    model: Model,
    work: Workspace,
    pair: Pair,
    undo: Undo,
    rng: np.ndarray,
) -> int:
    """Make an attempt on the window that is set, and return how it ends."""
    window, end = work.window[0], work.window[0].end
    window.lineage, window.partner = pair.first, pair.second
    if not (_open_sites(sites, window, pair) or pair.swap) or (pair.swap and end == FREE):
        return SKIPPED
    if not extract(block, sites, model, work, rng) or (pair.swap and not _aim_at_partner(work)):
        return SKIPPED
    seed_from(pair.pool, rng)
    log_ratio = _log_total(block, sites, model, work, pair, pair.freedom)
    if not (log_ratio > -np.inf and _draws_thread(block, sites, model, work, rng)):
        return REJECTED
    if not (pair.swap or _changes_alleles(work, pair)):
        if accept(rng, window.new_excess - window.excess):
            commit(block, sites, model, work)
        return UNCHANGED

    window.end = end
    exact = _log_total(block, sites, model, work, pair, 0.0)
    save_window(block, sites, work, undo)
    if not (exact > -np.inf and commit(block, sites, model, work)):
        return REJECTED
    log_ratio += _log_loose_ratio(sites, model, window, pair) - exact - window.excess
    log_ratio += _second_stage(block, sites, model, work, pair, rng)
    if block.head[0].full:
        return REJECTED
    if not (log_ratio > -np.inf and _accept_orders(sites, model, work, pair, undo, log_ratio, rng)):
        restore_window(block, sites, window, undo)
        return REJECTED
    if commit(block, sites, model, work) and pair.swap:
        _swap_leaves(block, window, pair)
    return ACCEPTED
