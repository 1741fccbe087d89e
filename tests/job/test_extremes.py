"""Rates, sizes and data at the ends of their ranges, through the public API."""

import numpy as np
import pytest
from api_runs import assert_sound, haplotypes, simulated, states

import arbores_ts

pytestmark = [
    pytest.mark.filterwarnings("ignore::arbores_ts.InputWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.parametrize("mutation_model", ["finite-sites", "infinite-sites"]),
]

MUTATION_RATE = 1e-8
RATES = {"population_size": 1e4, "mutation_rate": MUTATION_RATE, "recombination_rate": 1e-8}
SIZES = [100, 1e4, 1e7]


def run(data, mutation_model, **options):
    short = {"num_samples": 2, "burn_in": 2, "thin": 2, "seed": 1, "mutation_model": mutation_model}
    posterior = arbores_ts.sample(data, **RATES | short | options)
    assert_sound(posterior, states(data))
    if mutation_model == "infinite-sites":
        assert all(len(site.mutations) <= 1 for ts in posterior for site in ts.sites())
    return posterior


@pytest.mark.parametrize("ratio", [0, 0.001, 1, 1000])
@pytest.mark.parametrize("size", SIZES)
def test_any_ratio_and_size_on_data_that_fit_them(size, ratio, mutation_model):
    rates = {"population_size": size, "recombination_rate": ratio * MUTATION_RATE}
    # About 50 mutations or 2,000 recombinations, whichever come first.
    length = max(int(min(20, 800 / (ratio or 1)) / (4 * size * MUTATION_RATE)), 50)
    # msprime's time grows with the recombinations in a gap, of which the model allows one.
    capped = {"recombination_rate": min(ratio * MUTATION_RATE, 0.1 / size)}
    posterior = run(simulated(8, length, **RATES | rates | capped), mutation_model, **rates)
    assert ratio > 0 or all(ts.num_trees == 1 for ts in posterior)


@pytest.mark.parametrize("ratio", [0, 1, 1000])
@pytest.mark.parametrize("size", SIZES)
def test_any_ratio_and_size_on_data_that_do_not(size, ratio, mutation_model):
    data = simulated(8, 3000, **RATES | {"mutation_rate": 1e-7, "recombination_rate": 0})
    assert data.num_sites > 10
    run(data, mutation_model, population_size=size, recombination_rate=ratio * MUTATION_RATE)


@pytest.mark.parametrize("model", ["smc", "smc-prime"])
@pytest.mark.parametrize("length, position", [(1, 0), (2, 1), (100_000, 0), (100_000, 99_999)])
def test_a_single_site(length, position, model, mutation_model):
    run(haplotypes(length, {position: "011000"}), mutation_model, model=model)


@pytest.mark.parametrize("column", ["00", "111111"])
def test_identical_haplotypes_are_close_kin(column, mutation_model):
    posterior = run(haplotypes(1_000_000, {500: column}), mutation_model, burn_in=30)
    # Under the prior, the mean distance between two of them is 40,000 generations.
    assert posterior[-1].diversity(mode="branch") < 2000


def test_sizes_from_a_hundred_to_ten_million_in_one_history(mutation_model):
    history = [(0, 1e7), (2000, 100), (2050, 1e7), (20_000, 1e4)]
    run(simulated(8, 50_000, **RATES), mutation_model, population_size=history)


def test_a_masked_gap_of_three_megabases_follows_the_prior(tmp_path, mutation_model):
    left, right = 20_000, 3_020_000
    flanks = states(simulated(4, 2 * left, **RATES | {"mutation_rate": 2e-8}))
    columns = {
        x if x < left else x + right - left + 1: "".join(str(int(a != column[0])) for a in column)
        for x, column in flanks.items()
    }
    (mask := tmp_path / "gap.bed").write_text(f"1\t{left}\t{right}\n")
    ts = run(haplotypes(right + left + 1, columns), mutation_model, mask=mask, burn_in=50)[-1]
    gap = ts.diversity(mode="branch", windows=[0, left, right, ts.sequence_length])[1]
    # Over such a length the prior's own standard deviation is about 5%.
    assert gap == pytest.approx(4 * RATES["population_size"], rel=0.25)
    assert np.diff(ts.breakpoints(as_array=True)).max() < 300_000
