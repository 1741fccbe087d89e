"""Warnings for data that are not the full sequence of outbred individuals."""

import msprime
import numpy as np
import pytest
from input_files import read, record, simulate, vcf_text, write


@pytest.fixture(scope="module")
def truth():
    ts = simulate(8, 3_000_000, rate=1e-8)
    return ts.sites_position.astype(int), ts.genotype_matrix().reshape(-1, 8, 2)


@pytest.fixture
def warned(tmp_path):
    def warned(positions, calls, mark="|", **options):
        texts = np.array([f"{a}{mark}{b}" for a in "01" for b in "01"])[calls @ [2, 1]]
        records = [record(x, " ".join(row)) for x, row in zip(positions, texts, strict=True)]
        names = " ".join(f"s{i}" for i in range(calls.shape[1]))
        path = write(tmp_path / "data", vcf_text(records, names))
        return " ".join(read(path, population_size=None, **options).warnings)

    return warned


def test_clean_data_draw_none(truth, warned):
    assert warned(*truth) == warned(truth[0], np.sort(truth[1]), "/", unphased="sample") == ""


@pytest.mark.parametrize("seed", range(1, 5))
def test_nor_do_growth_and_structure(seed):
    islands = msprime.Demography.island_model([3000] * 2, 5e-5)
    growing = msprime.Demography.isolated_model([10**5], growth_rate=[0.01])
    for model, samples in [(islands, {0: 8, 1: 8}), (growing, 16)]:
        ts = msprime.sim_ancestry(
            samples,
            demography=model,
            sequence_length=1e6,
            recombination_rate=1e-8,
            random_seed=seed,
        )
        ts = msprime.sim_mutations(ts, 1e-8, random_seed=seed)
        assert not any("ages" in warning for warning in read(ts, population_size=None).warnings)


def test_thinned_data(truth, warned):
    positions, calls = truth
    regular = np.unique(positions // 20_000, return_index=True)[1]
    assert "too evenly spaced" in warned(positions[regular], calls[regular])
    chosen = np.random.default_rng(1).random(len(positions)) < 0.08
    assert "too weakly linked" in warned(positions[chosen], calls[chosen])
    assert "array or thinned" in warned(100 * positions[:300], calls[:300])


def test_rare_variants_that_were_filtered_out(truth, warned):
    common = np.isin(truth[1].sum(axis=(1, 2)), range(2, 15))
    assert warned(truth[0][common], truth[1][common]).startswith("0 variants are singletons")


def test_inbred_individuals_are_named(truth, warned):
    calls = truth[1].copy()
    calls[:, [2, 5], 1] = calls[:, [2, 5], 0]
    assert warned(truth[0], calls).startswith("'s2', 's5' have almost no heterozygotes")
    assert warned(truth[0], calls, haploid="s2,s5") == ""


def test_copies_of_one_common_haplotype_are_no_sign_of_inbreeding(truth, warned):
    calls = truth[1][:150].copy()
    calls[:, :4] = calls[:, :1, :1]
    assert "heterozygotes" not in warned(truth[0][:150], calls)


def test_losing_the_heterozygotes(truth, warned):
    warnings = warned(truth[0][:300], truth[1][:300], "/", unphased="missing")
    assert "far too young" in warnings and "--haploid" not in warnings


def test_variants_that_are_left_out_of_an_all_sites_file(tmp_path):
    records = [record(x, "0|0 0|0", "A .") for x in range(1, 1000)]
    records[::20] = [record(x, filter="." if x % 3 else "q10") for x in range(1, 1000, 20)]
    warnings = read(write(tmp_path / "data", vcf_text(records))).warnings
    assert warnings[0].startswith("17 of 50 variants are left out") and "too young" in warnings[0]


def test_calls_without_reads_or_that_failed(tmp_path):
    def warnings(cell):
        records = [record(1, f"0|1:9 {cell}", keys="GT:DP:FT"), record(2)]
        return " ".join(read(write(tmp_path / "data", vcf_text(records))).warnings)

    assert "(DP=0): 1 of the 2 examined, in 'bo'" in warnings("0/0:0")
    assert "(FT): 1 of" in warnings("0/0:9:lowGQ")
    assert warnings("./.:0:lowGQ") == warnings("0/0:.:PASS") == ""
