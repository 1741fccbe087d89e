"""What each rank gets of the region, and each thread of the chains."""

import gc
import sys
import threading
import time
import tracemalloc

import harness
import msprime
import numpy as np
import pytest
from plans import make_plan, planned
from simulation import Scenario

from arbores_ts._chain.chain import Chain
from arbores_ts._chain.steps.trees import Blocks, WideBlocks
from arbores_ts._inputs import read_problem
from arbores_ts._moves.mixture import BRANCH, LEAF
from arbores_ts._run.stores import FolderStore

LENGTH = 4_000_000


def simulated_plan(mutation_rate, recombination_rate, **options):
    rates = {"recombination_rate": recombination_rate, "population_size": 10_000}
    ts = msprime.sim_ancestry(
        3, sequence_length=LENGTH, model=msprime.SMCK(k=1), random_seed=1, **rates
    )
    model = msprime.BinaryMutationModel()
    ts = msprime.sim_mutations(ts, mutation_rate, model=model, random_seed=1)
    problem = read_problem(ts, mutation_rate=mutation_rate, **rates)
    return make_plan(problem, **options), problem.positions


@pytest.mark.parametrize("ranks", [2, 4, 8])
def test_a_rank_holds_little_more_than_its_share_of_the_sites(ranks):
    plan, positions = simulated_plan(2e-8, 1e-7)
    held = [np.diff(positions.searchsorted(reach)) for reach in plan.reaches(ranks)]
    assert sum(held) >= len(positions) and max(held) < 1.4 * len(positions) / ranks


def test_a_dense_region_is_shared_among_more_ranks():
    dense = msprime.RateMap(position=[0, LENGTH // 4, LENGTH], rate=[2e-7, 2e-9])
    plan, _ = simulated_plan(dense, 1e-9, block_size=LENGTH // 200)
    bounds = plan.layout.cuts(0.0)[plan.layout.shares(8)]
    assert np.sum(bounds[1:] <= LENGTH // 4) >= 4


def test_memory_does_not_grow_with_the_sweeps(vcf, out, unbroken, monkeypatch):
    sweep, held = Chain.sweep, {}

    def watched(chain):
        if chain.sweeps in (50, 250):
            gc.collect()
            # Python's attribute cache keeps up to 4,096 of the names that numba looks up.
            (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
            held[chain.sweeps] = tracemalloc.get_traced_memory()[0]
        sweep(chain)

    monkeypatch.setattr(Chain, "sweep", watched)
    tracemalloc.start()
    try:
        last = harness.sample(vcf, out=out, burn_in=0, thin=10, num_samples=27)[-1]
    finally:
        tracemalloc.stop()
    # Twenty samples and 200 states lie between the two readings.
    assert held[250] - held[50] < 3 * last.nbytes


def test_spare_threads_sweep_chains_side_by_side(vcf, out, monkeypatch):
    options = {"chains": 3, "block_size": 80_000}
    expected, sweep, threads = harness.sample(vcf, **options), Chain.sweep, set()

    def watched(chain):
        threads.add(threading.get_ident())
        time.sleep(0.005)  # as a sweep of a larger input would take
        sweep(chain)

    monkeypatch.setattr(Chain, "sweep", watched)
    harness.assert_same(harness.sample(vcf, threads=2, out=out, **options), expected)
    assert len(threads) == 2


def test_with_spare_threads_samples_are_written_beside_the_sweeps(vcf, out, monkeypatch):
    options = {"burn_in": 2, "thin": 2, "num_samples": 3}
    expected, sweep, save = harness.sample(vcf, **options), Chain.sweep, FolderStore.save_sample
    writers = set()

    def slow(chain):
        time.sleep(0.005)
        sweep(chain)

    def watched(*sample):
        writers.add(threading.current_thread())
        save(*sample)

    monkeypatch.setattr(Chain, "sweep", slow)
    monkeypatch.setattr(FolderStore, "save_sample", watched)
    harness.assert_same(harness.sample(vcf, threads=2, out=out, **options), expected)
    assert writers - {threading.main_thread()}


def test_default_blocks_are_shorter_where_sites_are_dense_but_not_by_much():
    dense = msprime.RateMap(position=[0, LENGTH // 2, LENGTH], rate=[1e-7, 2e-9])
    lengths = np.diff(simulated_plan(dense, 1e-8)[0].layout.cuts(0.0))
    assert len(lengths) >= 8 and 1.3 < lengths[-1] / lengths[0] < 1.6


def human_plan(haplotypes, length, **options):
    rates = {"recombination": ((0, 1e-8),), "mutation": ((0, 1.25e-8),), "epochs": ((0, 2e4, 0),)}
    return make_plan(Scenario(haplotypes, length, **rates).problem(), **options)


@pytest.mark.parametrize(
    ("haplotypes", "length", "blocks", "stride"),
    [
        (50, 250_000, 1, 1),
        (50, 1_000_000, 2, 1),
        (50, 250_000_000, 1024, 1),
        (200, 250_000, 1, 1),
        (200, 4_100_000, 4, 1),
        (1000, 100_000, 1, 1),
        (1000, 250_000, 2, 2),
        (1000, 250_000_000, 1024, 16),
    ],
)
def test_default_blocks(haplotypes, length, blocks, stride):
    plan = human_plan(haplotypes, length)
    assert (plan.num_blocks, plan.layout.stride) == (blocks, stride)
    assert bool(planned(plan, WideBlocks)) == (stride > 1)


@pytest.mark.parametrize("block_size", [None, 50_000])
def test_low_threads_go_to_wide_blocks_and_no_height_is_lost(block_size):
    def heights(plan, kind):
        passes = planned(plan, kind).mixture.passes
        return set(passes["high"][np.isin(passes["move"], (LEAF, BRANCH))])

    whole, plan = human_plan(1000, 100_000), human_plan(1000, 250_000, block_size=block_size)
    short, wide = heights(plan, Blocks), heights(plan, WideBlocks)
    assert short | wide == heights(whole, Blocks) and 0.0 in wide
    assert short < wide if block_size else wide < short
    assert (0.0 in short) == (block_size is None)


@pytest.mark.parametrize(("megabases", "burn_in"), [(1, 160), (25, 416), (250, 600)])
def test_a_long_region_burns_in_for_longer(megabases, burn_in):
    plan = human_plan(50, megabases * 10**6)
    assert (plan.burn_in, plan.thin) == (burn_in, 8)
