"""Whole sweeps on data in which individuals have gaps, here and in long_invariance.py."""

import dataclasses
import functools

import numpy as np
from haplotype_moves import haplotype_statistics
from invariance import z_scores
from plans import chain_at, make_plan, only
from uncertain_simulation import Flaws, simulate_flaws

from arbores_ts._chain.steps.haplotypes import Haplotypes
from arbores_ts._chain.steps.trees import Blocks, WideBlocks
from arbores_ts._core.data.sites import certain_sites

GAPS = (0, 17), (5, 9, 12, 24), (20, 21)
GAPPED = {
    "certain": Flaws(gaps=GAPS),
    "switches": Flaws(gaps=GAPS, unphased=0.3, switch_error=0.2, singleton_error=0.3),
}


@functools.cache
def draws(name, replicates, seed):
    return simulate_flaws(lambda rng: GAPPED[name], replicates, seed)


def gap_shifts(name, replicates, seed=1, **changes):
    """Each statistic's shift as a z-score, and the share of draws that moved.

    The move is given these changes to its GapSites. Every other draw is in three blocks, and half
    of each kind list no base that has no hidden mutation.
    """
    flaws, shifts = GAPPED[name], []
    model, problem = flaws.model(), draws(name, replicates, seed)[0][2]
    plans = [make_plan(problem, block_size=size, switch_error=0.1) for size in (None, 8)]
    for replicate, (_, path, _, sites) in enumerate(draws(name, replicates, seed)):
        plan, own = plans[replicate % 2], {} if replicate % 4 < 2 else {"length": 0.0}
        kinds = Blocks | WideBlocks if name == "certain" else Blocks | WideBlocks | Haplotypes
        steps = [step for step in plan.steps if isinstance(step, kinds)]
        gap_sites = dataclasses.replace(plan.gap_sites, **own | changes)
        given = certain_sites(*sites[:2]) if name == "certain" else sites
        chain = chain_at(
            only(plan, *steps, model=model, gap_sites=gap_sites), given, path, replicate
        )
        for _ in range(2):
            chain.sweep()
        new = sites if name == "certain" else chain.state.sites
        before, after = (
            haplotype_statistics(path, sites, model),
            haplotype_statistics(chain.state.path, new, model),
        )
        shifts.append([after[key] - before[key] for key in before])
    return dict(zip(before, z_scores(shifts), strict=True)), np.any(shifts, axis=1).mean()
