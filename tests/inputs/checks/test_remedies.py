"""Data that mislead draw a warning, and its remedy leads to a better answer."""

import itertools
import re
import shlex
import shutil
import subprocess

import numpy as np
import pytest
from input_files import (
    HEADER,
    assert_same,
    read,
    record,
    refusal,
    simulate,
    states,
    vcf_text,
    write,
)

from arbores_ts import InputError
from arbores_ts._problem import UNKNOWN

PEOPLE, LENGTH, RATE = 8, 1_000_000, 1e-8
REGION = f"chr1:1-{LENGTH}"
needs_bcftools = pytest.mark.skipif(not shutil.which("bcftools"), reason="needs bcftools")


@pytest.fixture(scope="module")
def truth():
    ts = simulate(PEOPLE, LENGTH, rate=RATE)
    return ts.sites_position.astype(int), ts.genotype_matrix().reshape(-1, PEOPLE, 2)


@pytest.fixture
def vcf(tmp_path):
    def vcf(positions, calls, mark="|", extra=None, **columns):
        """`extra` follows each call. Other columns have one text, or one for each record."""
        texts = np.array([[f"{a}{mark}{b}" for b in "01."] for a in "01."], object)
        cells = texts[calls[:, :, 0], calls[:, :, 1]] + ("" if extra is None else extra)
        columns = {key: np.broadcast_to(text, len(calls)) for key, text in columns.items()}
        records = [
            record(x, " ".join(cells[i]), **{key: text[i] for key, text in columns.items()})
            for i, x in enumerate(positions)
        ]
        names = " ".join(f"s{i}" for i in range(calls.shape[1]))
        return write(tmp_path / "data.vcf", vcf_text(records, names))

    return vcf


def estimate(path, **options):
    defaults = {"population_size": None, "unphased": "sample", "region": REGION}
    problem = read(path, **defaults | options)
    return problem.summary["population_size"], " ".join(problem.warnings)


@pytest.fixture
def size(truth, vcf):
    found, warnings = estimate(vcf(*truth))
    assert not warnings
    return found


def bed(path, rows):
    return write(path, "".join(f"chr1\t{left}\t{right}\n" for left, right in rows))


def bcftools(command, path):
    """Runs the command as a message spells it."""
    words = shlex.split(command)
    run = subprocess.run([*words[:2], path, *words[2:]], check=True, capture_output=True)
    return write(path.with_suffix(".out"), run.stdout)


def test_snps_that_are_left_out(truth, vcf, size):
    path = vcf(*truth, filter=np.where(np.arange(len(truth[0])) % 3, ".", "q10"))
    before, warnings = estimate(path)
    factor = float(re.search(r"--mutation-rate by ([\d.]+)", warnings)[1])
    assert before < 0.75 * size
    assert estimate(path, mutation_rate=factor * RATE)[0] == pytest.approx(size, rel=0.05)


def test_indels_and_placeholders_are_no_lost_snps(truth, vcf):
    alleles = np.resize(["A T", "A AT", "A *"], len(truth[0]))
    assert "--mutation-rate" not in estimate(vcf(*truth, alleles=alleles))[1]


def test_short_loci_and_a_mask_the_wrong_way_round(tmp_path, vcf):
    ts = simulate(PEOPLE, LENGTH // 5, rate=20 * RATE)
    positions, calls = ts.sites_position.astype(int), ts.genotype_matrix().reshape(-1, PEOPLE, 2)
    options = {"mutation_rate": 20 * RATE, "region": None}
    size, chosen = estimate(vcf(positions, calls), **options)[0], (positions - 1) % 2000 < 150
    path = vcf(positions[chosen], calls[chosen])
    before, warnings = estimate(path, **options)
    assert before < size / 10 and "short loci" in warnings and "--regions-file" in warnings
    loci = bed(tmp_path / "loci", [(x, x + 150) for x in range(0, LENGTH // 5, 2000)])
    assert estimate(path, accessible=loci, **options) == (pytest.approx(size, rel=0.2), "")
    most = bed(tmp_path / "most", [(x, x + 150) for x in range(6000, LENGTH // 5, 2000)])
    assert "wrong way round" in estimate(path, mask=most, **options)[1]


@needs_bcftools
def test_an_all_sites_file_that_lacks_rows(tmp_path):
    records = [record(x, *[] if x % 30 == 1 else ["0|0 0|0", "A ."]) for x in range(1, 900)]
    path = write(tmp_path / "data.vcf", vcf_text(records))
    size, warnings = estimate(path, region=None)
    assert "lacks rows" not in warnings
    write(path, vcf_text(line for i, line in enumerate(records) if i % 60 < 30))
    before, warnings = estimate(path, region=None)
    called = bcftools(re.search("bcftools query -f '.*?'", warnings)[0], path)
    after, warnings = estimate(path, region=None, accessible=called)
    assert before < 0.6 * size and after == pytest.approx(size, rel=0.01)
    assert "lacks rows" not in warnings


def test_a_panel_cut_down_to_a_few_is_no_all_sites_file(truth, vcf):
    calls = truth[1][:, :2]
    alleles = np.where(calls.any(axis=(1, 2)), "A T", "A .")
    assert "lacks rows" not in estimate(vcf(truth[0], calls, alleles=alleles))[1]


@needs_bcftools
@pytest.mark.parametrize("key, good, bad", [("DP", "30", "0"), ("FT", "PASS", "low")])
def test_calls_that_should_be_missing(truth, vcf, size, key, good, bad):
    wrong = np.random.default_rng(1).random(truth[1].shape[:2]) < 0.4
    extra = np.where(wrong, f":{bad}", f":{good}").astype(object)
    path = vcf(truth[0], truth[1] * ~wrong[:, :, None], "/", extra, keys=f"GT:{key}")
    declared = '##FORMAT=<ID=FT,Number=1,Type=String,Description="">\n'
    write(path, path.read_text().replace(HEADER, HEADER + declared))
    before, warnings = estimate(path)
    after, warnings = estimate(bcftools(re.search(r"bcftools \+setGT.*?'.*?'", warnings)[0], path))
    assert abs(after - size) < abs(before - size) / 2 and "setGT" not in warnings


def test_low_depth(truth, vcf, size):
    rng = np.random.default_rng(1)
    depth = rng.poisson(2, truth[1].shape[:2]) + 1
    chances = np.array([0.01, 0.5, 0.99])
    reads = rng.binomial(depth, chances[truth[1].sum(axis=2)])[:, :, None]
    phred = -10 * (reads * np.log10(chances) + (depth[:, :, None] - reads) * np.log10(1 - chances))
    extra = np.array([[":{:.0f},{:.0f},{:.0f}".format(*c) for c in row] for row in phred], object)
    calls = np.array([[0, 0], [0, 1], [1, 1]])[phred.argmin(axis=2)]
    path = vcf(truth[0], calls, "/", extra, keys="GT:PL")
    before, warnings = estimate(path)
    assert "give --likelihoods" in warnings
    assert abs(estimate(path, likelihoods=True)[0] - size) < abs(before - size)


def test_heterozygotes_that_were_dropped(truth, vcf, size):
    path = vcf(truth[0], np.sort(truth[1]), "/")
    before, warnings = estimate(path, unphased="missing")
    assert before < 0.7 * size and "use --unphased sample" in warnings
    assert estimate(path) == (pytest.approx(size), "")


def test_a_stretch_that_was_not_called(truth, vcf, size, tmp_path):
    chosen = (truth[0] < 300_000) | (truth[0] > 700_000)
    path = vcf(truth[0][chosen], truth[1][chosen])
    before, warnings = estimate(path)
    first, last = map(int, re.search(r"chr1:(\d+)-(\d+)", warnings).groups())
    after, warnings = estimate(path, mask=bed(tmp_path / "mask", [(first - 1, last)]))
    assert abs(after - size) < abs(before - size) / 2 and not warnings


@pytest.mark.parametrize("files, words", [(PEOPLE, "no call of 's0'"), (2, "never all 0/0")])
def test_merged_files(truth, vcf, size, files, words):
    apart = truth[1].reshape(len(truth[0]), files, -1)
    calls = np.where(apart.any(axis=2, keepdims=True), apart, -1).reshape(truth[1].shape)
    before, warnings = estimate(vcf(truth[0], calls))
    assert words in warnings and "--missing-to-ref" in warnings and before > 1.05 * size
    assert estimate(vcf(truth[0], np.maximum(calls, 0))) == (size, "")


def test_one_inbred_individual(truth, vcf):
    calls = truth[1].copy()
    calls[:, 3, 1] = calls[:, 3, 0]
    path = vcf(truth[0], calls)
    assert estimate(path)[1].startswith("'s3' has almost no heterozygotes")
    assert estimate(path, haploid="s3")[1] == ""


def test_individuals_of_one_read(truth, vcf, size):
    calls = truth[1].copy()
    reads = np.random.default_rng(1).integers(2, size=(len(calls), 4, 1))
    calls[:, 4:] = np.take_along_axis(calls[:, 4:], reads, axis=2)
    path = vcf(truth[0], calls)
    warnings = estimate(path)[1]
    assert "in --pseudo-haploid if each call is one read" in warnings
    named = re.findall(r"'(\w+)'", warnings)
    assert named == ["s4", "s5", "s6", "s7"]
    found, warnings = estimate(path, pseudo_haploid=named)
    assert found == pytest.approx(size, rel=0.03)
    assert warnings.startswith("half of a pseudo") and warnings.endswith("not be reported")


def left_out(path, words):
    """The data without those whom the warning would leave out."""
    warnings = estimate(path)[1]
    assert words in warnings
    return read(path, unphased="sample", samples=shlex.split(warnings.split("--samples")[1])[0])


def test_children_and_duplicates(truth, vcf):
    positions, calls = truth
    expected = read(vcf(positions, np.sort(calls), "/"), unphased="sample")
    children = np.stack([calls[:, 0:6:2, 0], calls[:, 1:6:2, 1]], axis=2)
    twin = calls[:, 5:6] ^ (np.arange(len(calls)) % 700 == 0)[:, None, None]
    for more, words in [(children, "'s8' is a child of"), (twin, "'s8' and 's5' are the same")]:
        path = vcf(positions, np.sort(np.concatenate([calls, more], axis=1)), "/")
        assert_same(left_out(path, words), expected)


def test_siblings_show_in_a_long_region(vcf):
    rng = np.random.default_rng(1)
    calls = (rng.random((5000, 6, 2)) < rng.uniform(0.05, 0.5, (5000, 1, 1))).astype(int)
    calls[:2500, 4, 0], calls[1250:3750, 4, 1] = calls[:2500, 1, 0], calls[1250:3750, 1, 1]
    path = vcf(2000 * np.arange(1, 5001), np.sort(calls), "/")
    warnings = estimate(path, region=None, recombination_rate=3e-7)[1]
    assert "'s4' and 's1' are close relatives" in warnings


@pytest.mark.parametrize("line", ["ID=bo,Father=ann,Mother=cy", "Mother=ann,Child=bo"])
def test_the_headers_pedigree(tmp_path, line):
    text = vcf_text([record(1), record(9000)]).replace("#CHROM", f"##PEDIGREE=<{line}>\n#CHROM")
    path = write(tmp_path / "data", text)
    assert left_out(path, "'bo' descends from 'ann'").individual_names == ("ann",)


def test_the_ids_of_an_array_in_one_individual(truth, vcf):
    def warned(step, *starts):
        path, names = vcf(truth[0][::step], truth[1][::step, :1]), itertools.cycle(starts)
        text = re.sub(r"(\d+)\t\.\t", lambda x: f"{x[1]}\t{next(names)}{x[1]}\t", path.read_text())
        return "array's probes" in estimate(write(path, text))[1]

    assert warned(8, "AX-") and warned(8, "GSA-rs", *["rs"] * 15)
    assert not warned(8, "rs") and not warned(1, "kgp", *["rs"] * 15)


@pytest.mark.parametrize("key", ["DR2", "R2", "INFO"])
def test_poorly_imputed_sites(truth, vcf, key):
    for score, poor in (("0.05", True), ("0.97", False)):
        info = np.resize([f"IMP;ER2=0.1;{key}={score}", f"{key}=1"], len(truth[0]))
        assert ("poorly imputed" in estimate(vcf(*truth, info=info))[1]) == poor


def test_a_provisional_ref(truth, vcf, tmp_path):
    path = vcf(*truth, info="PR")
    assert "provisional" in estimate(path, ancestral="ref")[1]
    assert estimate(path, ancestral="unknown")[1] == ""
    problem = read(path, ancestral=write(tmp_path / "fasta", ">chr1\n" + "T" * LENGTH))
    assert (problem.alleles[:, 0] == "T").all() and not problem.warnings
    assert estimate(vcf(*truth, info="PRECISE"), ancestral="ref")[1] == ""


@pytest.mark.parametrize("flipped", [slice(100, 130), slice(0, None, 11), slice(None)])
def test_ancestral_alleles_of_the_other_strand(truth, vcf, tmp_path, flipped):
    alleles, info = (np.resize(each, len(truth[0])) for each in (["A G", "A T", "A C"], "AA=A"))
    info[flipped] = "AA=T"
    path = vcf(*truth, alleles=alleles, info=info)
    assert "other strand" in estimate(path)[1]
    fasta = write(tmp_path / "fasta", ">chr1\n" + "A" * LENGTH)
    problem = read(path, ancestral=fasta)
    assert (problem.alleles[:, 0] == "A").all() and not problem.warnings
    problem = read(path, ancestral="unknown")
    assert (problem.ancestral == UNKNOWN).all() and not problem.warnings


def test_snps_that_fail_in_one_stretch(truth, vcf, size, tmp_path):
    poor = (truth[0] > 300_000) & (truth[0] <= 700_000)
    path = vcf(*truth, filter=np.where(poor, "q10", "."))
    before, warnings = estimate(path)
    assert "poorly called stretches in --mask" in warnings
    after, warnings = estimate(path, mask=bed(tmp_path / "mask", [(300_000, 700_000)]))
    assert abs(after - size) < abs(before - size) / 2 and not warnings


def test_a_mask_that_hides_every_record(truth, vcf, size, tmp_path):
    path, called = vcf(*truth), bed(tmp_path / "called", [(0, LENGTH)])
    assert "--accessible the sequence with data" in refusal(path, mask=called)
    assert estimate(path, accessible=called) == (size, "")


def test_variants_that_were_numbered_in_place_of_their_positions(truth, vcf, size):
    before, warnings = estimate(vcf(1 + np.arange(len(truth[0])), truth[1]), region=None)
    assert before > 100 * size and "at their true positions" in warnings
    assert estimate(vcf(*truth)) == (size, "")


def test_a_span_of_one_base(truth, vcf):
    path = vcf(truth[0][:1], truth[1][:1])
    assert "in --region" in refusal(path, population_size=None)
    assert 1000 < estimate(path, region=f"chr1:1-{truth[0][1] - 1}")[0] < 100_000


def test_a_region_that_is_well_imputed(truth, vcf):
    poor, half = truth[0] > LENGTH // 2, f"chr1:1-{LENGTH // 2}"
    expected = estimate(vcf(*truth), region=half)
    common = truth[1].mean(axis=(1, 2), keepdims=True).round().astype(int)
    leaning = poor[:, None, None] & (np.random.default_rng(1).random(truth[1].shape) < 0.7)
    path = vcf(truth[0], np.where(leaning, common, truth[1]), info=np.where(poor, "R2=.3", "R2=1"))
    before, warnings = estimate(path)
    assert before < 0.8 * expected[0] and "a --region that is well imputed" in warnings
    assert estimate(path, region=half) == expected


def test_blocks_with_reads_at_only_some_bases(tmp_path):
    def block(x):
        return record(x, "0/0:30:0 0/0:30:0", "A <*>", f"END={x + 998}", keys="GT:DP:MIN_DP")

    starts = range(1, 10_000, 1000)
    path = write(tmp_path / "data", vcf_text(record(x) + block(x + 1) for x in starts))
    before, warnings = estimate(path, region=None)
    assert "the sequence that has reads in --accessible" in warnings
    called = bed(tmp_path / "called", [(x - 1, x + 499) for x in starts])
    assert estimate(path, region=None, accessible=called)[0] == pytest.approx(2 * before)


LOGS = np.array([[0, -4, -9], [-5, 0, -5], [-9, -4, 0]])


@pytest.mark.parametrize(
    "key, values, words",
    [
        ("GL", 10.0**LOGS, "write the log10"),
        ("GL", -10 * LOGS, "write the log10"),
        ("PL", LOGS, "-10 times that in PL"),
        ("GL", LOGS[:, ::-1], "mend their order"),
    ],
)
def test_likelihoods_that_are_written_wrongly(truth, vcf, key, values, words):
    def written(key, values):
        texts = np.array([":" + ",".join(map(str, row)) for row in values], object)
        calls = np.sort(truth[1][:300])
        return vcf(truth[0][:300], calls, "/", texts[calls.sum(axis=2)], keys=f"GT:{key}")

    path, options = written(key, values), {"region": None, "likelihoods": True}
    try:
        said = estimate(path, **options)[1]
    except InputError as error:
        said = str(error)
    assert words in said and "leave out --likelihoods" in said
    size, warnings = estimate(path, region=None)
    assert size == estimate(vcf(truth[0][:300], truth[1][:300]), region=None)[0] and not warnings
    mended = written(key, LOGS * {"GL": 1, "PL": -10}[key])
    assert estimate(mended, **options) == (pytest.approx(size, rel=0.02), "")


def test_half_calls_keep_their_allele_once_they_are_phased(truth, vcf):
    calls = truth[1].copy()
    calls[::5, 0, 0] = -1
    assert "phased calls keep their called allele" in estimate(vcf(truth[0], calls, "/"))[1]
    problem = read(vcf(truth[0], calls), unphased="sample")
    assert (problem.genotypes[:, 1] >= 0).all() and not problem.warnings


def test_dosages_without_calls(tmp_path):
    def data(keys, cells):
        return write(tmp_path / "data", vcf_text(record(x, cells, keys=keys) for x in (1, 900)))

    assert "give GT, or PL or GL with --likelihoods" in refusal(data("DS", "1 0"))
    with_pl = data("DS:PL", "1:90,0,90 0:0,90,90")
    assert states(read(with_pl, likelihoods=True, unphased="sample"))[1] == "ATAA"
    assert states(read(data("GT:DS", "0|1:1 0|0:0")))[1] == "ATAA"
