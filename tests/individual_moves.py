"""Moves where individuals have their own errors, here and in long_invariance.py.

The rates are drawn from their priors, and then the genealogy and the data, as the manual says.
"""

import dataclasses
import functools
import math
import random

import numpy as np
from haplotype_moves import haplotype_statistics, steps_for
from invariance import z_scores
from plans import chain_at, make_plan, only, planned, step_of
from simulation import Scenario, draw_path, trees
from uncertain_simulation import Flaws, mutated_branches, report

from arbores_ts._chain.steps.error_rates import ErrorPriors, ErrorRates
from arbores_ts._chain.steps.haplotypes import Haplotypes
from arbores_ts._chain.steps.individual_errors import IndividualPriors, IndividualRates
from arbores_ts._chain.steps.trees import Blocks
from arbores_ts._core.model import with_errors
from arbores_ts._moves.parameters.shared_rates import SharedPrior

LENGTH, OWNERS, MEAN_FALSE = 24, np.arange(5) // 2, 0.03
FLAWS = Flaws(
    Scenario(
        haplotypes=5, infinite=False, mutation=((0, 0.05),), missing=0.04, ancestral_error=0.2
    ),
    reads=0.25,
    unphased=0.3,
    switch_error=0.15,
    genotype_error=0.05,
)
MISCALLS = SharedPrior(0.5, 6.0, 0.0, 1.0, 0.5, 5.0)
FALSE_VARIANTS = SharedPrior(0.0, 1.0, 0.005, 0.06, 0.5, 5.0)
SHARED = MISCALLS, MISCALLS, FALSE_VARIANTS, FALSE_VARIANTS
#: From the root's allele to the other, for each kind of change; and their shares at random.
CHANGES, AT_RANDOM = (("CT", "GA"), ("TC", "AG"), ("AT", "CG")), (1, 1, 4)
INDIVIDUAL_MOVES = ("error rates", "site alleles", "pair swap", "leaf thread", "whole sweep")


def _log_uniform(low, high, rng):
    return low * (high / low) ** rng.random()


def _draw_rates(rng):
    means = [rng.betavariate(*MISCALLS[:2]) for _ in range(2)]
    means += [_log_uniform(*FALSE_VARIANTS[2:4], rng) for _ in range(2)]
    priors = [(mean, _log_uniform(*MISCALLS[4:], rng)) for mean in means]
    chances = [[rng.betavariate(a, a * (1 - m) / m) for m, a in priors] for _ in range(3)]
    spectrum = np.array([rng.expovariate(1) for _ in CHANGES])
    return IndividualRates(
        np.clip(chances, 1e-12, 1 - 1e-12), np.array(priors), spectrum / spectrum.sum()
    )


def _base(tree, means, flaws, rates, rng):
    """A base's spelling, stated allele, true alleles and calls; () if it is not listed; or None
    for what the model leaves out."""
    if (mutated := mutated_branches(means, flaws, rng)) is None:
        return None
    false = [pair for pair in np.ndindex(3, 2) if rng.random() < rates.error_chances[:, 2:][pair]]
    is_false_site = not mutated and rng.random() < flaws.false_sites
    if (causes := bool(mutated) + len(false) + is_false_site) != 1:
        return None if causes else ()
    weights = rates.mutation_spectrum if mutated else AT_RANDOM
    if false:
        weights = (0, *AT_RANDOM[1:]) if false[0][1] else (1, 0, 0)
    root, change = rng.randrange(2), rng.choice(rng.choices(CHANGES, weights)[0])
    spelling = change[::-1] if root else change
    true = [(root + len(mutated.intersection(tree.ancestors(u)))) % 2 for u in range(tree.leaves)]
    calls = list(true)
    if false:
        calls[rng.choice(np.flatnonzero(false[0][0] == OWNERS))] ^= 1
    for leaf, allele in enumerate(calls):
        is_damage = spelling[allele] + spelling[1 - allele] in CHANGES[0]
        calls[leaf] ^= rng.random() < rates.error_chances[OWNERS[leaf], int(not is_damage)]
    wrong = rng.random() < (0.5 if is_false_site else flaws.scenario.ancestral_error)
    return list(spelling), root ^ wrong, true, calls


def _draw(rng):
    flaws = FLAWS.but(false_sites=rng.betavariate(0.5, 0.5 / MEAN_FALSE - 0.5))
    rates, path, found = _draw_rates(rng), draw_path(FLAWS.scenario, rng), []
    for left, right, tree in trees(path):
        ((_, rate),) = flaws.scenario.mutation
        means = {u: rate * length for u, length in tree.lengths().items()}
        for x in range(left, right):
            if (base := _base(tree, means, flaws, rates, rng)) is None:
                return None
            found += [(x, *base)] * bool(base)
    if not found:
        return None
    positions, alleles, stated, true, calls = map(np.array, zip(*found, strict=True))
    terms = positions, stated, true, calls.astype(np.int8), rng
    return flaws, rates, path, *report(flaws, *terms, alleles=alleles)


@functools.cache
def draws(replicates, seed):
    rng, found = random.Random(seed), []
    while len(found) < replicates:
        found += filter(None, [_draw(rng)])
    return found


@functools.cache
def _plan(move, block_size):
    plan = make_plan(draws(1, 1)[0][3], block_size=block_size, switch_error=0.1)
    whole = planned(plan, Blocks), planned(plan, Haplotypes)
    return only(plan, *(whole if move == "whole sweep" else steps_for(move, plan)))


def make_chain(move, draw, seed, wrong=None, **changes):
    """In the draw's state, but for what `wrong` makes of its rates, and changes to their priors."""
    flaws, rates, path, _, sites = draw
    rates, plan = wrong(rates) if wrong else rates, _plan(move, 8 if seed % 2 else 1000)
    own = IndividualPriors(OWNERS, LENGTH, np.ones(3), np.zeros(2), np.ones(2) / 2, SHARED, rates)
    priors = ErrorPriors({"false_sites": MEAN_FALSE}, LENGTH - len(sites.table))
    steps = *plan.steps, ErrorRates(priors, dataclasses.replace(own, **changes))
    model = with_errors(flaws.model(), **own.scalars(rates))
    chain = chain_at(dataclasses.replace(plan, model=model, steps=steps), sites, path, seed)
    if move not in ("error rates", "whole sweep"):
        step_of(chain, "errors").run = lambda key: None
    return chain


def _statistics(chain):
    rates = step_of(chain, "errors").part(0, LENGTH)
    values = haplotype_statistics(chain.state.path, chain.state.sites, chain.state.model)
    for name, array in rates._asdict().items():
        values |= {f"{name} {place}": math.log(x) for place, x in np.ndenumerate(array)}
    return values | {
        f"chances {k}": total for k, total in enumerate(rates.error_chances.sum(axis=0))
    }


def individual_shifts(move, replicates, seed=1, **planted):
    """Each statistic's shift as a z-score, and the share of draws that moved."""
    shifts = []
    for replicate, draw in enumerate(draws(replicates, seed)):
        chain = make_chain(move, draw, replicate, **planted)
        before = _statistics(chain)
        for _ in range(2):
            chain.sweep()
        after = _statistics(chain)
        shifts.append([after[name] - before[name] for name in before])
    return dict(zip(before, z_scores(shifts), strict=True)), np.any(shifts, axis=1).mean()
