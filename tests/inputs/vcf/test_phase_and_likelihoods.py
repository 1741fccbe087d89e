"""Unphased calls, phase sets and genotype likelihoods, and the diversity that they give."""

import cyvcf2
import numpy as np
import pytest
from input_files import FIRST, assert_same, read, record, refusal, simulate, states, vcf_text, write

from arbores_ts._inputs import source
from arbores_ts._problem import CONTINUES, STARTS, UNLINKED

SAMPLED = {"unphased": "sample", "ancestral": "ref"}
WEIGHED = SAMPLED | {"likelihoods": True}


@pytest.fixture
def vcf(tmp_path):
    return lambda *records, **how: write(tmp_path / "data.vcf", vcf_text(records, **how))


def links(problem):
    """For each individual, a letter for each site."""
    letters = {UNLINKED: ".", STARTS: "S", CONTINUES: "c"}
    return ["".join(map(letters.get, column)) for column in problem.links.T.tolist()]


def series(keys, *calls):
    return [record(10 * (i + 1), text, keys=keys) for i, text in enumerate(calls)]


def test_phased_input_has_no_links(vcf):
    path = vcf(*series("GT:PS", "0|1:7 0/0:.", "1|0:7 1|.", "1/1:9 0|1"))
    problem = read(path, unphased="sample")
    assert problem.links is None and problem.likelihoods is None
    assert_same(problem, read(path))


@pytest.mark.parametrize("batch", [1, 1000])
def test_links_run_over_the_sites_that_are_kept(vcf, tmp_path, monkeypatch, batch):
    monkeypatch.setattr(source, "BATCH_RECORDS", batch)
    calls = ["1|0:1 0|1", "1/0:1 1|0", "0|1:1 0|0", "0|1:40 1|.", "./1 0|1", "1|0:40 1|0", "1|. ."]
    path = vcf(*series("GT:PS", *calls))
    problem = read(path, **SAMPLED)
    assert links(problem) == ["S.cS.c.", "Sc..cc."]
    assert [*states(problem).values()] == ["TAAT", "ATTA", "ATAA", "ATT.", "..AT", "TATA", "...."]
    assert not any("phase sets" in warning for warning in problem.warnings)
    masked = read(path, mask=write(tmp_path / "mask", "chr1 9 10\nchr1 39 40"), **SAMPLED)
    assert links(masked) == [".S.S.", "S.cc."]


def test_gatk_phase_gives_the_order(vcf):
    calls = ["0/1:1|0:10_A_T:. 0/1", "0|1:0|1:10_A_T:10 1/1:1|1:20_A_T", "0/1:0|1:30_A_T 1/0:.:."]
    problem = read(vcf(*series("GT:PGT:PID:PS", *calls)), **SAMPLED)
    assert links(problem) == ["ScS", "..."]
    assert [*states(problem).values()] == ["TAAT", "ATTT", "ATAT"]


def test_psl_names_sets_and_haplotypes(vcf):
    calls = ["0|1:x,x 0|1:a,b", "1|0:x,x 0|1:b,a", "0|1:y,y |1/0:a,.", "0/1:. /0|1:.,c"]
    path = vcf(*series("GT:PSL", *calls))
    problem = read(path, **SAMPLED)
    assert links(problem) == ["ScS.", "SccS"]
    assert [*states(problem).values()] == ["ATAT", "TATA", "ATTA", "ATAT"]
    assert any("phase sets" in warning for warning in read(path, unphased="missing").warnings)


def test_polyploids_must_be_phased(vcf):
    path = vcf(*series("GT", "0/1 0|0|1", "0/1 0/1/1"))
    message = refusal(path, **SAMPLED)
    assert f"line {FIRST + 1}: sample 'bo'" in message and "--unphased missing" in message
    assert links(read(path, region="chr1:1-15", **SAMPLED)) == [".", "."]
    path = vcf(record(1, "0/1:9,0,9 0|0|1", keys="GT:PL"))
    assert "'bo' is polyploid" in refusal(path, **WEIGHED)


@pytest.mark.parametrize(
    "alleles, keys, cell, call, expected",
    [
        ("A T", "GT:PL", "0/0:20,0,10", "AT", [0.01, 1, 0.1]),
        ("A T", "GT:PL", "./.:40,30,20", "TT", [0.01, 0.1, 1]),
        ("A T", "GT:GL", "1|0:-2.5,-0.5,-1.5", "AT", [0.01, 1, 0.1]),
        ("A T", "GT:PL:GL", "0/0:.:0,-1,-inf", "AA", [1, 0.1, 1e-30]),
        ("A T", "PL", "0,10,20", "AA", [1, 0.1, 0.01]),
        ("A C,T", "GT:PL", "0/2:10,90,90,0,90,20", "AT", [0.1, 1, 0.01]),
        ("A *,T", "GT:PL", "0/0:0,90,90,10,90,20", "AA", [1, 0.1, 0.01]),
        ("A T,<NON_REF>", "GT:PL", "0/0:0,10,20,5,5,5", "AA", [1, 0.1, 0.01]),
        ("A T", "GT:PL", "1:10,0", "T", [0.1, 1, 0]),
        ("A T", "GT:PL", ".:0,10", "A", [1, 0.1, 0]),
        ("A T", "GT:PL", "0:10,0,30", "A", [1, 0.01, 0]),
        ("A T", "GT:PL", "0/0:0,0,0", "..", [-1] * 3),
        ("A T,<*>", "GT:PL", "0/0:0,0,0,9,9,9", "..", [-1] * 3),
        ("A T", "GT:PL", "1|0:.", "TA", [-1] * 3),
        ("A T", "GT:PL", "1|0:9,.,0", "TA", [-1] * 3),
        ("A T", "GT:DP:PL", "1|0", "TA", [-1] * 3),
    ],
)
def test_likelihoods_as_the_specification_gives_them(vcf, alleles, keys, cell, call, expected):
    other = "0|0" if keys.startswith("GT") else "."
    path = vcf(
        record(1, f"{cell} {other}", alleles, keys=keys), record(2, ". 0/0:0,3,9", keys="GT:PL")
    )
    problem = read(path, **WEIGHED)
    assert problem.alleles[0].tolist() == ["A", "T"]
    assert states(problem)[1][: len(call)] == call
    assert problem.likelihoods.dtype == np.float32
    np.testing.assert_allclose(problem.likelihoods[0, 0], expected, rtol=1e-6)
    assert problem.links[0, 0] == (STARTS if call == "TA" else UNLINKED)


def test_likelihoods_follow_the_order_of_the_alleles(vcf):
    path = vcf(record(1, "0/0:0,10,20 0:0,10 ./.", info="AA=T", keys="GT:PL"), names="a b c")
    problem = read(path, likelihoods=True)
    assert (problem.alleles.tolist(), states(problem)) == ([["T", "A"]], {1: "AAA.."})
    expected = [[0.01, 0.1, 1], [0.1, 1, 0], [-1, -1, -1]]
    np.testing.assert_allclose(problem.likelihoods[0], expected, rtol=1e-6)


def test_likelihoods_that_cannot_be_used(vcf):
    for data in [vcf(record(1)), vcf(record(1, "0|1:. 0|0", keys="GT:PL")), simulate()]:
        assert "no PL or GL" in refusal(data, likelihoods=True)
    for values in ["0,9", "0,9,9,9", "0,x,9"]:
        path = vcf(record(1, f"0/1:9,0,9 0/0:{values}", keys="GT:PL"))
        assert f"line {FIRST}: sample 'bo' has a PL or GL" in refusal(path, likelihoods=True)
    assert refusal(path, genotype_error=0.5).startswith("--genotype-error")


@pytest.fixture(scope="module")
def truth():
    return simulate(10, 500_000, rate=4e-8)


def respelt(ts, path, keys, cells):
    names = " ".join(f"s{i}" for i in range(ts.num_individuals))
    rows = zip(ts.sites_position, cells, strict=True)
    return write(path, vcf_text([record(int(x), " ".join(c), keys=keys) for x, c in rows], names))


def sequenced(ts, path, mean_depth):
    rng, chances = np.random.default_rng(1), np.array([0.01, 0.5, 0.99])
    copies = ts.genotype_matrix().reshape(ts.num_sites, -1, 2).sum(axis=2)
    depth = rng.poisson(mean_depth, copies.shape)
    alt = rng.binomial(depth, chances[copies])[..., None]
    phred = -10 * (alt * np.log10(chances) + (depth[..., None] - alt) * np.log10(1 - chances))
    phred = (phred - phred.min(axis=2, keepdims=True)).round().astype(int).tolist()
    cells = [
        ["{}:{},{},{}".format(("0/0", "0/1", "1/1")[pl.index(0)], *pl) for pl in row]
        for row in phred
    ]
    return respelt(ts, path, "GT:PL", cells)


def differences(problem):
    return problem.summary["diversity"] * problem.summary["observed_bases"]


@pytest.mark.parametrize("depth", [1, 4])
def test_diversity_at_low_depth(truth, tmp_path, depth):
    path, expected = sequenced(truth, tmp_path / "data", depth), truth.diversity() * 500_000
    weighed = read(path, **WEIGHED)
    assert differences(weighed) == pytest.approx(expected, rel=0.02)
    assert not any("--likelihoods" in warning for warning in weighed.warnings)
    assert any("--likelihoods" in warning for warning in read(path, **SAMPLED).warnings)


def test_high_depth_draws_no_warning(truth, tmp_path):
    assert (
        read(sequenced(truth, tmp_path / "data", 20), population_size=None, **SAMPLED).warnings
        == ()
    )


@pytest.mark.parametrize("error", [0, 0.03])
def test_diversity_of_unphased_calls_with_errors(truth, tmp_path, error):
    calls = truth.genotype_matrix().reshape(truth.num_sites, -1, 2)
    calls ^= np.random.default_rng(1).random(calls.shape) < error
    cells = [["{}/{}".format(*sorted(call)) for call in row] for row in calls.tolist()]
    path = respelt(truth, tmp_path / "data", "GT", cells)
    problem = read(path, genotype_error=error, population_size=None, **SAMPLED)
    assert differences(problem) == pytest.approx(truth.diversity() * 500_000, rel=error / 2 + 1e-9)
    assert problem.warnings == ()


def test_a_file_straight_from_gatk(published):
    path = published / "monkeyflower.vcf.gz"
    problem = read(path, region="LG4:1-20000", **WEIGHED)
    row = {position: i for i, position in enumerate(problem.positions.tolist())}
    compared = 0
    for variant in cyvcf2.VCF(str(path)):
        if variant.POS in row and len(variant.ALT) == 1:
            phred, ours = variant.format("PL"), problem.likelihoods[row[variant.POS]]
            usable = phred.max(axis=1) > 0
            expected = 10 ** -np.minimum(phred[usable] / 10, 30)
            np.testing.assert_allclose(ours[usable], expected, rtol=1e-6)
            assert (ours[~usable] == -1).all()
            compared += 1
    assert compared > 500


def test_archaic_genomes_beside_phased_people(published):
    path = published / "muc19_archaic.vcf.gz"
    names = cyvcf2.VCF(str(path)).samples
    problem = read(path, samples=names[:20] + names[-4:], **SAMPLED)
    mixed = problem.genotypes[:, ::2] ^ problem.genotypes[:, 1::2] == 1
    np.testing.assert_array_equal(problem.links[:, :20] != UNLINKED, mixed[:, :20])
    assert mixed[:, 20:].sum() > 100 and (problem.links[:, 20:] == UNLINKED).all()
