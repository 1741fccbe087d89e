"""The results of a run of several contigs, against those of each contig by itself."""

import gzip
import io
import pickle
import shutil

import cyvcf2
import demes
import harness
import msprime
import numpy as np
import pandas as pd
import pytest
import tskit
from click.testing import CliRunner
from matplotlib import pyplot

import arbores_ts
from arbores_ts import InputError
from arbores_ts._analysis import draws, uncalled
from arbores_ts._analysis.statistics import coalescence
from arbores_ts._cli import analysis, export, paper
from arbores_ts._run import reading

#: The first has a part to itself. Two abut, one has no record, and one is too short for 1%.
LOCI = {
    "chr1:1-100000": ("chr1", 0, 100_000),
    "chr2:1001-6000": ("chr2", 1000, 6000),
    "chr2:6001-9000": ("chr2", 6000, 9000),
    "chr2:300001-308000": ("chr2", 300_000, 308_000),
    "empty:1-900": ("empty", 0, 900),
    "z&$x$:501-7000": ("z&$x$", 500, 7000),
}
SETS = [[0, 1], [2, 3, 4, 5]]
TIMES = np.array([0, 3000, 20_000, 1e7, np.inf])

pytestmark = pytest.mark.filterwarnings("ignore::arbores_ts.InputWarning")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, records = tmp_path_factory.mktemp("genome"), []
    for seed, (contig, length) in enumerate({"chr1": 1e5, "chr2": 31e4, "z&$x$": 7e3}.items(), 1):
        ts = harness.simulate(seed, length)
        for site in ts.variants():
            calls = ["|/|"[k].join(map(str, site.genotypes[2 * k :][:2])) for k in range(3)]
            x = int(site.site.position)
            if x and len(site.alleles) == 2:
                fields = contig, x, f"rs{seed}_{x}", *site.alleles, ".", ".", ".", "GT", *calls
                records.append("\t".join(map(str, fields)))
    header = '##fileformat=VCFv4.2\n##FORMAT=<ID=GT,Number=1,Type=String,Description="">\n'
    header += "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a b c".replace(" ", "\t")
    (folder / "in.vcf").write_text("\n".join([header, *records, ""]))
    (folder / "loci.bed").write_text("".join("{}\t{}\t{}\n".format(*x) for x in LOCI.values()))
    (folder / "mask.bed").write_text("chr1\t20000\t31000\nchr2\t5500\t6200\nchr2\t307000\t400000\n")
    harness.sample(
        folder / "in.vcf",
        regions_file=folder / "loci.bed",
        mask=folder / "mask.bed",
        populations={"a": "A", "b": "B", "c": "B"},
        learn="size,recombination,mutation,errors",
        chains=2,
        thin=1,
        num_samples=4,
        save_recombinations=True,
        out=folder / "run",
    )
    return folder / "run"


@pytest.fixture(scope="module")
def genome(run):
    return arbores_ts.load(run)


@pytest.fixture(scope="module")
def joined(genome):
    """Each draw as one tree sequence of all the observed stretches, by tskit alone."""
    found = []
    for k in range(len(genome)):
        first, *others = (
            own[k].keep_intervals([row], simplify=False).trim()
            for own in genome.contigs.values()
            for row in own.observed
        )
        found.append(first.concatenate(*others, add_populations=False))
    return found


def command(function, *words):
    return CliRunner().invoke(function, [*map(str, words)], catch_exceptions=False).stdout


def exported(run, kind, *words):
    return command(export.export, run, "--format", kind, "--out", "-", *words).splitlines()


def test_a_contig_has_the_whole_api(genome):
    assert list(genome.contigs) == list(LOCI) and len(list(genome._parts())) == 2
    for own, (contig, start, end) in zip(genome.contigs.values(), LOCI.values(), strict=True):
        ts, found = own.representative(), own.parameters
        assert own.span == (start + 1, end + 1) == tuple(ts.metadata["span"])
        assert ts.metadata["contig"] == contig
        assert ts.simplify().trim().sequence_length == end - start
        assert all(start < x <= end for x in ts.metadata["recombinations"]["position"])
        assert [x.metadata["ID"][4:] for x in ts.sites()] == [f"{x:.0f}" for x in ts.sites_position]
        assert own.dosages().shape == (ts.num_sites, 3)
        assert len(own[:, 1:].newick(end)) == 6
        assert own.input_haplotypes([start + 1, end]).shape == (2, 4, 2, 6)
        for name in ("recombination", "mutation"):
            assert np.array_equal(found["size"], genome.parameters["size"])
            assert found[f"{name}_positions"][[0, -1]].tolist() == [0, end + 1]
        assert own.to_arviz()["posterior"]["recombination_rate"].shape[:2] == (2, 4)
    assert genome.contigs["chr2:6001-9000"].observed.tolist() == [[6201, 9001]]


def test_loci_share_the_reading_of_their_part_within_a_bound(run, monkeypatch):
    read, files = reading.read_sample, []
    monkeypatch.setattr(reading, "read_sample", lambda file: files.append(file) or read(file))
    for room, count in ((2**28, 16), (0, 48)):
        monkeypatch.setattr(draws, "_KEPT", room)
        files.clear()
        contigs = arbores_ts.load(run).contigs
        assert sum(1 for own in contigs.values() for _ in own) == 48
        assert len(files) == count
    own = contigs["chr2:6001-9000"]
    assert pickle.loads(pickle.dumps(own))[0].equals(own[0])


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("diversity", {"mode": "branch"}),
        ("diversity", {"mode": "site", "span_normalise": False}),
        ("Tajimas_D", {"mode": "site"}),
        ("Fst", {"mode": "branch", "sample_sets": SETS}),
        ("genetic_relatedness", {"mode": "branch", "sample_sets": SETS}),
        ("allele_frequency_spectrum", {"mode": "branch", "polarised": True}),
        ("divergence_matrix", {"mode": "branch"}),
        ("genealogical_nearest_neighbours", {"focal": [0, 3], "sample_sets": SETS}),
        ("pair_coalescence_counts", {"time_windows": TIMES, "sample_sets": SETS}),
        ("pair_coalescence_rates", {"time_windows": TIMES}),
        ("pair_coalescence_quantiles", {"quantiles": np.array([0, 0.31, 0.77])}),
    ],
)
def test_a_statistic_is_that_of_all_observed_bases(genome, joined, name, keywords):
    found, expected = (
        genome.statistic(name, **keywords),
        [getattr(x, name)(**keywords) for x in joined],
    )
    np.testing.assert_allclose(found.values.reshape(np.shape(expected)), expected, 1e-8, 1e-9)


@pytest.mark.parametrize("windows", [4000, "contigs", "sites"])
@pytest.mark.parametrize(("name", "mode"), [("Fst", "branch"), ("diversity", "site")])
def test_windows_are_those_of_each_contig(genome, name, mode, windows):
    found = genome[0, :2].statistic(name, windows=windows, mode=mode)
    contigs = [
        own for own in genome[0, :2].contigs.values() if windows != "sites" or own[0].num_sites
    ]
    each = [own.statistic(name, windows=windows, mode=mode) for own in contigs]
    np.testing.assert_allclose(found, np.concatenate(each, axis=2), atol=1e-9)
    for key in ("left", "right", "observed_bases"):
        assert np.array_equal(found[key], np.concatenate([own[key] for own in each]))
    assert found.window.values[-1] == f"z&$x$:{each[-1].left.values[-1]}"
    assert {*genome.summary(found).mean.contig.values} >= {"chr1", "chr2", "z&$x$"}


def test_pooled_rates_allow_for_ancient_samples():
    sets = [msprime.SampleSet(2, time=time) for time in (0, 4000)]
    one, other = msprime.sim_ancestry(sets, population_size=1e4, num_replicates=2, random_seed=1)
    pairs = [one.samples()[:6], one.samples()[6:]], [(0, 0), (0, 1)]
    totals = sum(coalescence.binned(ts, TIMES, *pairs) for ts in (one, other))
    expected = coalescence.pair_rates(one.concatenate(other, add_populations=False), TIMES, *pairs)
    found = coalescence.binned_rates(totals, TIMES, one.nodes_time[one.samples()], *pairs)
    np.testing.assert_allclose(found, expected)


def test_sites_follow_each_other_and_are_named_by_id_or_place(genome):
    contigs = genome.contigs.values()
    assert np.array_equal(genome.dosages(), np.vstack([own.dosages() for own in contigs]))
    ages = genome.statistic("allele_age")
    each = [own.statistic("allele_age") for own in contigs]
    np.testing.assert_array_equal(ages, np.concatenate(each, axis=2))
    first, last = ages.isel(allele=0), each[3].isel(allele=-1)
    some = genome.statistic("allele_age", variants=[f"2:{last.position.item()}", first.id.item()])
    assert {*some.id.values} == {first.id.item(), last.id.item()}
    np.testing.assert_array_equal(some.sel(allele=f"chr2:{last.allele.item()}"), last)
    with pytest.raises(InputError, match="write it as contig:position"):
        genome.statistic("allele_age", variants=[first.position.item()])
    with pytest.raises(InputError, match="no site for empty:7"):
        genome.statistic("allele_age", variants="empty:7")


def test_shared_parameters(genome):
    assert "recombination_rate" not in genome.parameters
    assert genome[1, 1:].summary(genome[1, 1:].parameters)["genotype_error"].num_draws == 3
    assert genome.to_arviz()["posterior"]["individual"].values.tolist() == ["a", "b", "c"]


@pytest.mark.parametrize(
    "use",
    [
        iter,
        lambda x: x[0],
        lambda x: x.span,
        lambda x: x.observed,
        lambda x: x.newick(5),
        lambda x: x.representative(),
        lambda x: x.input_haplotypes([5]),
        lambda x: x.summary(lambda ts: ts.num_trees),
        lambda x: x.statistic("diversity", windows=[1, 500]),
        lambda x: arbores_ts.summarise(x, region=(1, 500)),
        lambda x: arbores_ts.plot(x, "trees"),
        lambda x: arbores_ts.plot(x, "tmrca", region=(1, 500)),
    ],
)
def test_what_needs_one_contig_says_so(genome, use):
    with pytest.raises(InputError, match=r"posterior\.contigs\[name\]"):
        use(genome)


def test_the_table_has_each_contig_and_then_the_genome(genome, joined):
    options = {"window_size": 4000, "time_windows": TIMES, "ibd_time": 9000}
    table = pd.DataFrame(arbores_ts.summarise(genome, "all", **options))
    whole = table[table.contig == ""]
    shared = {*whole.statistic} - {*table.statistic[: whole.index[0]]}
    assert {"size", "genotype_error", "individual_false_variants"} <= shared
    spanning = {"coalescence_rate", "frequency_spectrum", "gnn", "relatedness", "ibd"}
    each = []
    for name, own in genome.contigs.items():
        rows = pd.DataFrame(arbores_ts.summarise(own, "all", **options))
        each.append(rows[~rows.statistic.isin(shared | spanning if "empty" in name else shared)])
    expected = pd.concat(each, ignore_index=True)
    pd.testing.assert_frame_equal(table[: whole.index[0]], expected, rtol=1e-7, atol=1e-7)

    assert {*whole.observed_bases} == {joined[0].sequence_length}
    everyone = {"sample_sets": [range(6)], "mode": "branch"}
    for name, function in {
        "diversity": lambda ts: ts.diversity([range(6), *SETS], mode="branch"),
        "fst": lambda ts: ts.Fst(SETS, mode="branch"),
        "tajimas_d": lambda ts: ts.Tajimas_D([range(6), SETS[1]], mode="branch"),
        "tmrca": lambda ts: sum(x.time(x.root) * x.span for x in ts.trees()) / ts.sequence_length,
        "coalescence_rate": lambda ts: ts.pair_coalescence_rates(TIMES),
        "frequency_spectrum": lambda ts: ts.allele_frequency_spectrum(**everyone, polarised=True)[
            1:-1
        ],
    }.items():
        means = np.ravel(np.mean([function(ts) for ts in joined], axis=0))
        np.testing.assert_allclose(whole["mean"][whole.statistic == name][: len(means)], means)
    sizes = genome.parameters["size"].mean(axis=(0, 1))
    np.testing.assert_allclose(whole["mean"][whole.statistic == "size"], sizes, 1e-6)


def test_summarise_takes_regions_variants_and_other_runs(run, genome, tmp_path):
    def table(*words):
        text = command(analysis.summarise, run, *words)
        return pd.read_csv(io.StringIO(text), sep="\t", keep_default_na=False)

    found = table("--statistics=tmrca", "--window-size=1e6", "--region", "2:5001-300500")
    assert found[["contig", "left", "right", "observed_bases"]].values.tolist() == [
        ["chr2", 5001, 6001, 500],
        ["chr2", 6001, 9001, 2800],
        ["chr2", 300_001, 300_501, 500],
        ["", 0, 4500, 3800],
    ]
    one = table("--statistics=tmrca", "--window-size=1e6", "--region", "chr2:5001-6000")
    assert one["mean"].tolist() == found["mean"][:1].tolist()
    name = genome.contigs["chr2:300001-308000"][0].site(0).metadata["ID"]
    assert table("--variants", name)[["contig", "left"]].values[0].tolist() == [
        "chr2",
        int(name[4:]),
    ]
    for region, message in {"chr2:10000-20000": "chr2:6001-9000", "1-500": "names none"}.items():
        with pytest.raises(InputError, match=message):
            table("--region", region)
    with pytest.raises(InputError, match="both cover position 1 of chr1"):
        table(shutil.copytree(run, tmp_path / "copy"))


def test_the_vcf_has_each_locus_as_its_own_phase_set(run, tmp_path):
    command(export.export, run, "--format=vcf", "--out", tmp_path / "all.vcf.gz")
    assert cyvcf2.VCF(tmp_path / "all.vcf.gz").seqnames == ["chr1", "chr2", "empty", "z&$x$"]
    expected = []
    for name in LOCI:
        rows = [x.split("\t") for x in exported(run, "vcf", "--region", name) if x[0] != "#"]
        for row in rows:
            cells = [f"{cell}:{rows[0][1]}" for cell in row[9:]]
            expected.append("\t".join([*row[:8], "GT:GP:PP:PS", *cells]))
    lines = exported(run, "vcf")
    assert lines[-len(expected) - 1].startswith("#CHROM") and lines[-len(expected) :] == expected
    assert len(gzip.decompress((tmp_path / "all.vcf.gz").read_bytes()).splitlines()) > len(expected)
    assert exported(run, "vcf", "--input", run.parent / "in.vcf") == lines
    some = [x for x in exported(run, "vcf", "--region", "chr2") if x[0] != "#"]
    assert some == [x for x in expected if x.startswith("chr2")]


def test_the_mask_and_the_map_hold_every_contig(run, genome):
    mask = exported(run, "mask")
    assert mask == [line for name in LOCI for line in exported(run, "mask", "--region", name)]
    assert {"chr2\t5500\t6000", "chr2\t6000\t6200", "chr2\t307000\t308000"} <= {*mask}
    table = pd.read_csv(io.StringIO("\n".join(exported(run, "map"))), sep="\t")
    for own, (contig, *_) in zip(genome.contigs.values(), LOCI.values(), strict=True):
        position, distance = table[table.Chromosome == contig].values[:, [1, 3]].astype(float).T
        assert np.all(np.diff(position) > 0) and distance[0] == 0
        found = own.parameters
        lengths = np.diff(found["recombination_positions"].clip(*own.span))
        expected = 100 * np.nansum(found["recombination_rate"].mean(axis=(0, 1)) * lengths)
        assert np.diff(np.interp(own.span, position, distance)) == pytest.approx(expected, 1e-5)
    model = demes.loads("\n".join(exported(run, "demes")))
    assert len(model.demes[0].epochs) == len(genome.parameters["size_times"])


def test_an_output_of_one_contig_is_told_which(run, genome, tmp_path):
    own, out = genome.contigs["chr2:300001-308000"], tmp_path / "typical.trees"
    command(export.export, run, "--format=trees", "--out", out, "--region", "chr2:200000-")
    assert tskit.load(out).equals(own.representative())
    assert command(analysis.trees, run, "--position=chr2:300,100").split() == own.newick(300_100)
    site = max(own[0].variants(), key=lambda x: min(x.counts().values())).site
    by_id = exported(run, "clues", "--position", site.metadata["ID"])
    assert by_id and by_id == exported(run, "clues", "--position", f"chr2:{site.position:.0f}")
    command(paper.paper, run, "--contig", "chr2:300001-308000", "--out", tmp_path / "paper")
    assert tskit.load(tmp_path / "paper" / "structure.trees").num_sites == own[0].num_sites
    for function, words, message in (
        (export.export, ["--format=trees", "--out", out], "--region chr1:1-100000"),
        (paper.paper, [], "--contig chr1:1-100000"),
        (paper.paper, ["--contig=chr9"], "not in the run"),
        (analysis.trees, ["--position=5"], "such as chr1:5"),
        (analysis.trees, ["--position=chr2:20000"], "outside the run"),
    ):
        with pytest.raises(InputError, match=message):
            command(function, run, *words)


def test_one_report_shows_the_genome_and_another_a_contig(run):
    page = command(analysis.report, run, "--out=-")
    assert "6 loci on 4 contigs, 123,400 bases; 8 draws from 2 chains" in page
    assert "<td>z&amp;$x$:501-7000</td>" in page and "Local trees" not in page
    for heading in ("Learned parameters", "Population size through time", "Recombination map"):
        assert f"<h2>{heading}</h2>" in page
    page = command(analysis.report, run, "--out=-", "--position=empty:5")
    assert "empty, positions 1 to 900" in page and "Local trees" in page


def test_short_contigs_share_a_window_of_a_plot(genome):
    figure = arbores_ts.plot(genome, "diversity", window_size=50_000)
    means, edges, _ = figure.axes[0].patches[0].get_data()
    assert edges.tolist() == [0, 49_999, 100_000, 123_400]
    each = genome.statistic("diversity", windows="contigs").mean(("chain", "draw"))[1:]
    assert means[-1] == pytest.approx(np.average(each, weights=each.observed_bases))
    assert [x.get_text() for x in figure.axes[0].get_xticklabels()] == ["chr1", "chr2", "z&$x$"]
    pyplot.close(figure)


def test_a_part_with_nothing_observed_adds_nothing(genome, run, monkeypatch):
    expected = genome.statistic("diversity", windows="contigs", span_normalise=False)[..., 1:]
    usual = uncalled.unobserved

    def unobserved(own):
        return np.array([own.span]) if own._run.record.contig == "chr1" else usual(own)

    monkeypatch.setattr(uncalled, "unobserved", unobserved)
    rest = arbores_ts.load(run)
    assert rest.statistic("diversity", windows="contigs")[..., 0].isnull().all()
    total = rest.statistic("diversity", span_normalise=False)
    np.testing.assert_allclose(total, expected.sum("window"))
    assert "chr1" not in arbores_ts.summarise(rest)["contig"]
    pyplot.close(arbores_ts.plot(rest, "recombination_rate"))


def test_tree_sequences_in_memory_are_named_by_their_keys():
    data = {name: harness.simulate(seed, 5000) for seed, name in enumerate("ab", 1)}
    genome = harness.sample(data, num_samples=2)
    assert genome.statistic("diversity", windows="contigs").contig.values.tolist() == ["a", "b"]
    assert np.array_equal(
        genome.dosages(), np.vstack([x.dosages() for x in genome.contigs.values()])
    )
    assert {*arbores_ts.summarise(genome)["contig"]} == {"a", "b", ""}


def test_a_contig_with_one_locus_finds_it(run, genome):
    contigs = pickle.loads(pickle.dumps(genome.contigs))
    assert contigs["chr1"] is contigs["1"] is contigs["chr1:1-100000"] and list(contigs) == [*LOCI]
    with pytest.raises(KeyError, match="chr2 has 3 loci: choose one such as 'chr2:1001-6000'"):
        contigs["chr2"]
    with pytest.raises(KeyError, match="1 is not a name in the run"):
        contigs[1]
    with pytest.raises(InputError, match="for one locus, and there are 3"):
        command(
            export.export, run, "--format=trees", "--region=chr2", "--out", run.parent / "a.trees"
        )


def test_asking_for_a_contig_that_was_left_out_says_why(tmp_path):
    data = {name: harness.simulate(1, 2000) for name in ("chr1", "chr2", "chrX")}
    genome = harness.sample(data, num_samples=1, out=tmp_path / "run")
    why = r"chrX was left out of the run \(a sex chromosome\)"
    with pytest.raises(KeyError, match=why):
        genome.contigs["chrX"]
    for option in ("--region=X", "--variants=chrX:500"):
        with pytest.raises(InputError, match=why):
            command(analysis.summarise, tmp_path / "run", option)


def test_by_default_the_table_has_one_window_for_a_short_locus(genome):
    table = arbores_ts.summarise(genome[0, :1], "tmrca")
    is_short = ~np.isin(table["contig"], ["chr1", ""])
    spans = [(start + 1, end + 1) for _, start, end in LOCI.values()][1:]
    assert list(zip(table["left"][is_short], table["right"][is_short], strict=True)) == spans
    assert (table["contig"] == "chr1").sum() == 200


def test_the_page_of_a_contig_does_not_replace_the_genomes(run, tmp_path, monkeypatch):
    monkeypatch.setattr("arbores_ts._analysis.plots.report.make_report", lambda *_, **__: "page")
    copy = shutil.copytree(run, tmp_path / "run", ignore=shutil.ignore_patterns("*.html"))
    for words in ([], ["--region=chr1"], ["--position=chr2:1500"]):
        command(analysis.report, copy, *words)
    names = {path.name for path in copy.glob("*.html")}
    assert names == {"report.html", "report-chr1.html", "report-chr2_1500.html"}
