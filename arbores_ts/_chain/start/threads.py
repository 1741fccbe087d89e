"""The starting state: thread the haplotypes in one at a time, on all ranks at once.

Each haplotype is threaded freely through every other block, and then through the blocks between,
where it must meet its places in the boundary trees. So the state has no seams. The blocks between
stay one batch behind, so that all have work at once.
"""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from arbores_ts._chain.exchange import redistribute
from arbores_ts._chain.keys import derive_key
from arbores_ts._chain.plan import Plan
from arbores_ts._chain.state import State
from arbores_ts._core.batch import make_batch
from arbores_ts._core.data.sites import certain_sites, view_sites
from arbores_ts._core.genealogy.path import EVENT, Path
from arbores_ts._core.genealogy.paths import Paths, as_paths, concatenate, listed
from arbores_ts._core.genealogy.routes import lone_routes
from arbores_ts._core.genealogy.splice import join, rename_leaves
from arbores_ts._core.model import Model
from arbores_ts._errors import ArboresError
from arbores_ts._moves.flow_recipe import dense_start, has_flow, seeks_ghost, usual_chances
from arbores_ts._moves.mixture import grow_block
from arbores_ts._moves.recipe import start_grain
from arbores_ts._moves.thread.new_leaf import GOAL

#: If a root allele were ruled out, a haplotype might have to join above a root too old to reach.
_LEAST_PRIOR = 1e-6


def _batches(haplotypes: int, ancient: np.ndarray) -> list[range]:
    """The leaves that are added between two draws of the mutations. An ancient one comes first."""
    starts = [1]
    while starts[-1] < haplotypes:
        starts.append(min(starts[-1] + 1 + starts[-1] // 32, haplotypes))
    return [range(*ends) for ends in itertools.pairwise(sorted({*starts, *ancient.tolist()} - {0}))]


def thread_haplotypes(
    plan: Plan, state: State, key: int, progress: Callable[[float], None] | None
) -> Paths:
    """This rank's stretches of a new state, between the unshifted cuts."""
    sites, team, workers = state.sites, state.team, state.workers
    starts, shares = plan.layout.wide_blocks(), state.shares
    all_cuts, firsts = plan.layout.cuts(0.0), starts.searchsorted(shares)
    spans, count = plan.layout.spans(), len(starts) - 1
    lefts, rights = spans[starts[:-1], 0].tolist(), spans[starts[1:] - 1, 1].tolist()
    mine = range(firsts[team.rank], firsts[team.rank + 1])
    order = np.random.default_rng(key % 2**64).permutation(plan.num_haplotypes)
    model, ancient = plan.start_model, plan.start_model.prior.ancient.copy()
    if demes := model.prior.demes:
        # Haplotypes of mixed ancestry need the others to be there.
        order = order[np.argsort(-usual_chances(model.prior, demes)[order], kind="stable")]
        demes = demes._replace(homes=demes.homes[order])
    ancient["leaf"] = order.argsort()[ancient["leaf"]]
    shuffled = certain_sites(sites.table.copy(), np.ascontiguousarray(sites.genotypes[:, order]))
    shuffled.table["prior"] = np.maximum(sites.table["prior"], _LEAST_PRIOR)
    shuffled.table["soft"] = 0
    lone = np.empty((0, 2), np.int32), np.empty(0), np.empty(0, EVENT), lone_routes(demes)
    paths = {i: Path(lefts[i], rights[i], *lone) for i in mine}
    views = {i: view_sites(shuffled, lefts[i], rights[i]) for i in mine}

    def touches(i: int) -> bool:
        """Whether a block starts where the one before it ends."""
        return 0 < i < count and rights[i - 1] == lefts[i]

    # The blocks next to this rank's, each with the rank that holds it and the block it touches.
    beside = [(mine[0] - 1, mine[0]), (mine[-1] + 1, mine[-1])] if mine else []
    borders = [
        (int(firsts.searchsorted(i, "right")) - 1, i, j) for i, j in beside if touches(max(i, j))
    ]
    goals: dict[int, np.ndarray] = {}

    batches, contigs = _batches(plan.num_haplotypes, ancient["leaf"]), plan.layout.contigs

    has_ghost = seeks_ghost(plan.model.prior)

    @functools.cache
    def stage(present: int) -> tuple[np.ndarray, int, Model]:
        prior = model.prior._replace(ancient=ancient[ancient["leaf"] <= present], demes=demes)
        grain = start_grain(present)
        grain = dense_start(grain, present, has_ghost) if has_flow(prior) else grain
        return grain, derive_key(key, present), model._replace(prior=prior)

    def grow(i: int) -> None:
        present = len(paths[i].times) + 1
        grain, leaf_key, so_far = stage(present)
        grown = grow_block(
            make_batch(as_paths(paths[i]), views[i], so_far, contigs), grain, goals[i], leaf_key
        )
        if grown is None:
            place = f"positions {lefts[i]} to {rights[i]}" if len(contigs) == 1 else "one contig"
            raise ArboresError(
                f"found no starting genealogy for {place}: "
                "check the rates and the population size, or try another --seed"
            )
        paths[i] = grown

    free, between = [i for i in mine if i % 2 == 0], [i for i in mine if i % 2]
    for batch in batches:
        goals.update({i: np.zeros((len(batch), 2 * GOAL)) for i in free})
        workers.map(grow, free + between if batch.start > 1 else free)
        outgoing = {rank: goals[own] for rank, _, own in borders if own % 2 == 0}
        received = team.exchange(outgoing, [rank for rank, _, own in borders if own % 2])
        goals.update({other: received[rank] for rank, other, own in borders if own % 2})
        for i in between:
            goals[i] = np.zeros((len(batch), 2 * GOAL))
            if touches(i):
                goals[i][:, :GOAL] = goals[i - 1][:, GOAL:]
            if touches(i + 1):
                goals[i][:, GOAL:] = goals[i + 1][:, :GOAL]
        if progress is not None:
            progress((batch.stop / plan.num_haplotypes) ** 2)
    workers.map(grow, between)
    whole = join(concatenate([*map(as_paths, paths.values())] or [state.no_paths()]))
    for path in listed(whole):
        rename_leaves(path, order)
    return redistribute(team, whole, all_cuts[starts[firsts]], all_cuts[shares], sites)
