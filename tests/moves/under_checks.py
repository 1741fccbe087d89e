"""Tests that need ARBORES_TS_CHECK=1 before the import.

test_checking_mode.py runs those marked `quick`. scripts/verification/checked_moves runs them all.
"""

import haplotype_moves
import harness
import numpy as np
import pytest
from simulation import Scenario, simulate
from single_moves import PASSES, SCENARIOS, make_move
from uncertain_simulation import simulate_flaws

from arbores_ts._chain.steps import trees
from arbores_ts._core.compiling.jit import entry
from arbores_ts._core.data.mutations import draw_mutations
from arbores_ts._core.data.sites import view_sites
from arbores_ts._core.genealogy.block import load_block
from arbores_ts._core.genealogy.checks import CheckFailed, check_block, note_ends
from arbores_ts._core.genealogy.splice import slice_path


@pytest.mark.parametrize("move", PASSES)
@pytest.mark.parametrize("model", SCENARIOS)
def test_each_move_passes(model, move):
    scenario = SCENARIOS[model]
    step = make_move(move, scenario)
    for replicate, (path, sites) in enumerate(simulate(scenario, 20)):
        assert step(path, sites, replicate).right == path.right


@pytest.mark.parametrize("move", [*haplotype_moves.HAPLOTYPE_PASSES, *haplotype_moves.TREE_PASSES])
@pytest.mark.parametrize("name", haplotype_moves.FLAWS)
def test_each_move_passes_on_flawed_data(name, move):
    wanted = haplotype_moves.has_mirror if move.startswith("clade") else bool
    draws = simulate_flaws(lambda rng: haplotype_moves.FLAWS[name], 10, wanted=wanted)
    for replicate, (flaws, path, _, sites) in enumerate(draws):
        assert haplotype_moves.make_move(name, move, flaws, path, sites, replicate).sweeps == 2


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"model": "smc", "mutation_model": "infinite-sites"},
        {"moves": "scan", "mutation_model": "infinite-sites"},
        {"learn": "all", "ages": {"tsk_1": 3000}},
    ],
    ids=["default", "repair", "scan", "learning"],
)
def test_whole_runs_pass(vcf, options):
    assert len(harness.sample(vcf, num_samples=2, **options)) == 2


def test_ranks_pass(vcf, out):
    words = harness.command(vcf, out, 3, learn="all", burn_in=0, num_samples=2)
    assert "holds 2 samples" in harness.succeed(words)


@entry
def read_past_the_end(values):
    return values[len(values)]


@pytest.mark.quick
def test_bounds_are_checked():
    with pytest.raises(IndexError):
        read_past_the_end(np.zeros(3))


@entry
def with_mutations(path, sites, model):
    block = load_block(path, model, len(path.times) + 1, len(sites.table), 1)
    draw_mutations(block, sites, model, np.ones(1, np.uint64))
    return block


def nudge(records, index):
    records["time"][index] *= 1 + 1e-12


def last_visible(block):
    events = block.events[: block.head["events"][0]]
    return np.flatnonzero(events["target"] != events["node"])[-1]


PLANTED = {
    "left end": lambda block: nudge(block.first, block.first["left"][-1]),
    "right end": lambda block: nudge(block.events, last_visible(block)),
    "cut is not on its branch": lambda block: [
        block.events[f].fill(1e9) for f in ("cut", "cut_hazard")
    ],
    "wrong hazard": lambda block: block.events["cut_hazard"].fill(1e9),
    "wrong parent or sibling": lambda block: block.events["sibling"].fill(99),
    "not under its parent": lambda block: block.first["parent"].put(0, 1),
    "do not give its calls": lambda block: block.root_alleles.put(0, 1 - block.root_alleles[0]),
}


@pytest.mark.quick
@pytest.mark.parametrize("message", PLANTED)
def test_a_planted_error_in_a_block_is_caught(message):
    scenario = Scenario(length=60)
    model, ((path, sites),) = scenario.model(), simulate(scenario, 1)
    sites = view_sites(sites, 5, 55)
    block = with_mutations(slice_path(path, 5, 55), sites, model)
    note_ends(block, sites, model)
    check_block(block, sites, model, True)
    PLANTED[message](block)
    with pytest.raises(CheckFailed, match=message):
        check_block(block, sites, model, True)


def test_blocks_that_disagree_by_one_bit_are_caught(vcf, monkeypatch):
    def update_blocks(*arguments):
        paths, *others = right(*arguments)
        return paths._replace(times=np.nextafter(paths.times, 0)), *others

    right = trees.update_blocks
    monkeypatch.setattr(trees, "update_blocks", update_blocks)
    with pytest.raises(CheckFailed, match="neighbours disagree"):
        harness.sample(vcf)
