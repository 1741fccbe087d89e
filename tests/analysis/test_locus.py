"""One variant or one locus: IDs, dosages, regions, years, trees, and a typical draw."""

import csv
import io
import warnings
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
import tskit
from click.testing import CliRunner
from fake_runs import SITES, draw, draws, write_run

from arbores_ts import InputError, InputWarning, load, plot, summarise
from arbores_ts._analysis.statistics.representative import representative
from arbores_ts._analysis.summary.table import rows
from arbores_ts._cli import analysis as commands
from arbores_ts._cli.export import export

OLD_RUNS = Path(__file__).parent.parent / "run"


def named(ts, turned=False, prefix="rs"):
    """With REF A and ALT G. If `turned`, the first site has the same calls with G ancestral."""
    tables = ts.dump_tables()
    tables.sites.metadata_schema = tskit.MetadataSchema.permissive_json()
    for k, site in enumerate(ts.sites()):
        names = {"ID": f"{prefix}{k}" + ";other" * (k == 3), "REF": "A", "ALT": "G"}
        tables.sites[k] = site.replace(metadata=names, ancestral_state="AG"[turned and not k])
    if turned:
        tables.mutations.keep_rows(tables.mutations.site > 0)
        for node in np.flatnonzero(ts.genotype_matrix()[0] == 0):
            tables.mutations.add_row(0, node, "A", time=0.001)
        tables.sort()
    return tables.tree_sequence()


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    chain = [named(draw(0), turned=True), *map(named, draws(3, 1))]
    return write_run(tmp_path_factory.mktemp("run"), [chain], [(1030, 1120)], format="VCF")


def call(command, *words):
    return CliRunner().invoke(command, list(map(str, words)), catch_exceptions=False).stdout


def table_of(*words):
    return list(csv.DictReader(io.StringIO(call(commands.summarise, *words)), delimiter="\t"))


def test_dosages_count_alt_whatever_is_ancestral(run):
    expected = np.mean([ts.genotype_matrix().reshape(-1, 3, 2).sum(axis=2) for ts in draws(4)], 0)
    np.testing.assert_allclose(load(run).dosages(), expected)


def test_dosages_allow_for_a_back_mutation_and_for_two_alleles_that_are_not_ref(tmp_path):
    tables = named(draw(0)).dump_tables()
    tables.mutations.keep_rows(tables.mutations.site > 0)
    tables.mutations.add_row(0, 0, "G", time=0.2)
    tables.mutations.add_row(0, 0, "A", time=0.1)
    tables.mutations.add_row(0, 5, "G", time=0.1)
    tables.sites[1] = tables.sites[1].replace(metadata={"REF": "C", "ALT": "A,G"})
    tables.sort()
    tables.build_index()
    tables.compute_mutation_parents()
    dosages = load(write_run(tmp_path, [[tables.tree_sequence()]])).dosages()
    assert dosages[:2].tolist() == [[0, 0, 1], [2, 2, 2]]


def test_variants_are_dated_by_id_or_position(run):
    whole = summarise(load(run), "allele_age")
    some = summarise(load(run), variants=["other", SITES[0], f"1:{SITES[5]}"])
    assert some["id"].tolist() == ["rs0", "rs0", "rs3;other", "rs5"]
    assert (some["ref"][0], some["alt"][0]) == ("A", "G")
    for key, column in rows(whole, np.isin(whole["left"], SITES[[0, 3, 5]])).items():
        np.testing.assert_array_equal(some[key], column)


def test_the_ages_of_each_draw_say_which_allele_is_derived(run):
    posterior = load(run)
    ages = posterior.statistic("allele_age", variants=["rs0"])
    assert sorted(ages.allele.values) == [f"{SITES[0]}:A", f"{SITES[0]}:G"]
    alt = ages.sel(allele=f"{SITES[0]}:G")
    np.testing.assert_array_equal(alt[0], [np.nan] + [ts.mutations_time[0] for ts in draws(3, 1)])
    assert posterior.summary(alt).num_draws == 3


@pytest.mark.parametrize(
    "keywords, message",
    [
        ({"generation_time": 29}, "not take generation_time: .* multiply the ages"),
        ({"windows": 100, "variant": 1}, "not take windows or variant: .* positions$"),
    ],
)
def test_the_ages_name_a_keyword_that_they_refuse(run, keywords, message):
    with pytest.raises(InputError, match=message):
        load(run).statistic("allele_age", **keywords)


@pytest.mark.parametrize("common, level, bounded", [(19, 0.9, "G"), (18, 0.9, ""), (18, 0.5, "AG")])
def test_an_age_that_too_few_draws_define_has_no_bounds(tmp_path, common, level, bounded):
    chain = [named(ts, turned=k >= common) for k, ts in enumerate(draws(common + 3))]
    posterior = load(write_run(tmp_path, [chain]))
    table = summarise(posterior, variants=["rs0"], level=level)
    summary = posterior.summary(posterior.statistic("allele_age", variants=["rs0"]), level=level)
    assert np.isfinite(table["mean"]).all()
    for key in ("lower", "upper"):
        assert "".join(table["allele"][np.isfinite(table[key])]) == bounded
        np.testing.assert_array_equal(getattr(summary, key), table[key])


def test_a_named_variant_that_does_not_vary_draws_a_warning(tmp_path):
    tables = draw(0).dump_tables()
    tables.mutations.keep_rows(tables.mutations.site > 0)
    posterior = load(write_run(tmp_path, [[tables.tree_sequence()]]))
    with pytest.warns(InputWarning, match=f"1 of the variants.*{SITES[0]}"):
        assert summarise(posterior, variants=SITES[:2])["left"].tolist() == [SITES[1]]


def test_a_list_of_variants_is_shared_out_among_contigs(run, tmp_path):
    other = write_run(tmp_path / "two", [[named(draw(0), prefix="x")]], contig="chr2")
    (listing := tmp_path / "list.txt").write_bytes(b"\xef\xbb\xbfrs2\r\nx4\r\n\r\nchr2\t325\r\n")
    found = table_of(run, other, "--variants", f"@{listing}")
    assert [(r["contig"], r["id"]) for r in found] == [
        ("chr1", "rs2"),
        ("chr2", "x0"),
        ("chr2", "x4"),
    ]
    assert [row["id"] for row in table_of(run, other, "--variants", "x1")] == ["x1"]
    assert {row["contig"] for row in table_of(run, other, "--region", "chr2:400-900")} == {"chr2"}
    with pytest.raises(InputError, match="no site for rs99"):
        table_of(run, other, "--variants", "rs1,rs99")


def test_a_number_that_is_both_an_id_and_a_position_is_refused(tmp_path):
    posterior = load(write_run(tmp_path, [[named(draw(0), prefix="32")]]))
    with pytest.raises(InputError, match="both a position"):
        summarise(posterior, variants=["325"])
    assert summarise(posterior, variants=[325])["id"].tolist() == ["320"]


@pytest.mark.parametrize(
    "words, message",
    [
        (["--region", "chr2:400-900"], "contig"),
        (["--region", "chr1:1-200"], "misses"),
        (["--region", "chr1:1040-1100"], "all masked"),
        (["--variants", "326"], "no site for 326"),
        (["--variants", "rs1", "--statistics", "tmrca"], "for allele_age"),
        (["--generation-time", "0"], "over 0"),
        (["--ibd-time", "nan"], "over 0"),
    ],
)
def test_a_bad_locus_is_refused(run, words, message):
    with pytest.raises(InputError, match=message):
        table_of(run, *words)


def test_a_region_has_the_rows_of_the_whole_table(run):
    whole = table_of(run, "--window-size", 500)
    part = table_of(run, "--window-size", 500, "--region", "chr1:1,000-1,999")
    inside = [row for row in whole if 1000 <= int(row["left"]) and int(row["right"]) <= 2000]
    assert [row for row in part if row["statistic"] != "coalescence_rate"] == inside


def test_years_scale_the_times_alone(run):
    plain = summarise(load(run), "all", time_windows=[500], ibd_time=400)
    years = summarise(load(run), "all", time_windows=[12_500], ibd_time=10_000, generation_time=25)
    is_time = np.isin(plain["statistic"], ["tmrca", "pair_tmrca", "allele_age", "carrier_tmrca"])
    for key in ("mean", "lower", "upper"):
        np.testing.assert_allclose(years[key], plain[key] * np.where(is_time, 25, 1))
    np.testing.assert_allclose(years["time_end"], 25 * plain["time_end"])
    assert {*years["time_units"][is_time]} == {"years"}
    matplotlib.use("agg")
    axes = plot(load(run), "tmrca", region=(500, 900), generation_time=25).axes[0]
    assert (axes.get_ylabel(), axes.get_xlim()) == ("TMRCA (years)", (500, 900))


def test_newick_has_each_tree_with_its_support(tmp_path):
    import newick

    chain = draws(6, people=("ann", "b'o (b):", "cat"))
    run = write_run(tmp_path, [chain])
    lines = call(commands.trees, run, "--position", 700, "--generation-time", 2).splitlines()
    assert lines == load(run).newick(700, generation_time=2)
    names = [f"{name}_{k}" for name in ("ann", "b'o (b):", "cat") for k in (1, 2)]
    trees = [ts.at(700) for ts in chain]
    clades = [{frozenset(tree.samples(node)): node for node in tree.nodes()} for tree in trees]
    for line, tree, own in zip(lines, trees, clades, strict=True):
        nodes = list(newick.loads(line)[0].walk())
        assert len(nodes) == 11
        for node in nodes:
            clade = frozenset(names.index(leaf.unquoted_name) for leaf in node.get_leaves())
            assert node.length == pytest.approx(2 * tree.branch_length(own[clade]))
            if not node.is_leaf:
                share = np.mean([clade in other for other in clades])
                assert float(node.name) == pytest.approx(share, abs=0.001)
    with pytest.raises(InputError, match="outside the run"):
        load(run).newick(100)


def test_the_trees_of_a_position_are_drawn(run, tmp_path):
    call(commands.trees, run, "--position", 700, "--out", tmp_path / "trees.svg")
    text = "".join(ElementTree.parse(tmp_path / "trees.svg").getroot().itertext())
    assert "Position 700, draw 3" in text and "ann_1" in text


@pytest.mark.parametrize(
    "text, position", [("rs2", SITES[2]), ("other", SITES[3]), ("chr1:700", 700), ("1:1,700", 1700)]
)
def test_a_position_is_named_as_a_variant_is(run, text, position):
    assert call(commands.trees, run, "--position", text).splitlines() == load(run).newick(position)


@pytest.mark.parametrize(
    "text, message",
    [("rs99", "no site for rs99"), ("chr2:700", "not on the run's contig"), ("1:9", "outside")],
)
def test_a_position_that_the_run_lacks_is_refused(run, text, message):
    with pytest.raises(InputError, match=message):
        call(commands.trees, run, "--position", text)


def test_an_id_of_several_sites_is_no_position(tmp_path):
    tables = named(draw(0)).dump_tables()
    tables.sites[1] = tables.sites[1].replace(metadata={"ID": "rs0"})
    with pytest.raises(InputError, match="ID of 2 sites"):
        call(commands.trees, write_run(tmp_path, [[tables.tree_sequence()]]), "--position", "rs0")


def test_the_report_and_the_export_take_an_id_too(run):
    assert "at one position" in call(commands.report, run, "--position", "rs2", "--out", "-")
    clues = export, run, "--format", "clues", "--out", "-", "--position"
    with warnings.catch_warnings(action="ignore"):
        assert call(*clues, "rs2") == call(*clues, SITES[2]) != ""


def test_the_picture_has_the_chain_the_mutation_and_its_carriers(tmp_path):
    matplotlib.use("agg")
    posterior = load(write_run(tmp_path, [draws(3), draws(3, 3)]))[:, 1:]
    figure = plot(posterior, "trees", position=SITES[4], generation_time=2)
    names = [f"{name}_{k}" for name in ("ann", "bob", "cat") for k in (1, 2)]
    for axes, (chain, k) in zip(figure.axes[:-1], [(0, 1), (1, 1), (1, 2)], strict=True):
        assert axes.get_title().endswith(f"chain {chain}, draw {k}")
        ts, labels = draw(3 * chain + k), axes.get_yticklabels()
        mutations, dots = axes.lines
        assert list(mutations.get_xdata()) == [2 * ts.mutations_time[4]]
        carriers = {names[node] for node in np.flatnonzero(ts.genotype_matrix()[4])}
        assert {labels[int(row)].get_text() for row in dots.get_ydata()} == carriers
        assert {one.get_text() for one in labels if one.get_weight() == "bold"} == carriers
        assert [text.get_text() for text in axes.texts] == ["A>G"]
    figure = plot(posterior, "trees", position=SITES[4] + 1)
    assert not figure.legends and not figure.axes[0].lines


def test_carriers_are_those_that_differ_from_the_root(tmp_path):
    matplotlib.use("agg")
    tables, tree = draw(0).dump_tables(), draw(0).at(SITES[0])
    tables.mutations.keep_rows(tables.mutations.site > 0)
    tables.mutations.add_row(0, tree.root, "G", time=tree.time(tree.root))
    tables.mutations.add_row(0, 2, "A", time=0.1)
    tables.sort()
    tables.build_index()
    tables.compute_mutation_parents()
    posterior = load(write_run(tmp_path, [[tables.tree_sequence()]]))
    axes = plot(posterior, "trees", position=SITES[0]).axes[0]
    bold = [one.get_text() for one in axes.get_yticklabels() if one.get_weight() == "bold"]
    assert bold == ["bob_1"] and [text.get_text() for text in axes.texts] == ["G>A"]


def test_the_representative_draw_is_typical(tmp_path):
    posterior = load(write_run(tmp_path, [draws(10), draws(10, 10)]))
    for region in (posterior.span, (500, 1200)):

        def totals(ts, region=region):
            ts = ts.keep_intervals([region], simplify=False)
            return ts.num_trees, ts.segregating_sites(mode="branch")

        summary = posterior.summary(totals, level=0.5)
        own = totals(representative(posterior, region))
        assert np.all((summary.lower <= own) & (own <= summary.upper))
    assert posterior.representative() == representative(posterior, posterior.span)


def test_a_population_named_all_is_told_from_everyone(tmp_path):
    posterior = load(write_run(tmp_path, [draws(2, places=("all", "south"))]))
    table = summarise(posterior, "all", window_size=10**6)
    labels = [column for key, column in table.items() if key not in ("mean", "lower", "upper")]
    assert len({repr(row) for row in zip(*labels, strict=True)}) == len(table["mean"])
    assert table["group_1"][:3].tolist() == ["all", "all (population)", "south"]


@pytest.mark.parametrize("version", ["format_1", "format_2"])
def test_runs_of_earlier_formats(version, tmp_path, monkeypatch):
    posterior, data = load(OLD_RUNS / version / "run"), OLD_RUNS / version / "input.vcf"
    table = summarise(posterior, "all", window_size=10**9)
    assert posterior.statistic("diversity").mean() == pytest.approx(table["mean"][0])
    assert not table["id"].any()
    position = table["left"][table["statistic"] == "allele_age"][0]
    assert {*summarise(posterior, variants=[position])["left"]} == {position}
    assert len(posterior.newick(position)) == len(posterior)
    assert posterior.to_arviz().posterior.sizes["draw"] == posterior.num_draws
    assert posterior.representative().num_samples == posterior[0].num_samples
    records = [line.split("\t") for line in data.read_text().splitlines() if line[0] != "#"]
    references = {int(record[1]): record[3] for record in records}

    def alternatives(ts):
        states = [v.states() != references[v.site.position] for v in ts.variants()]
        return np.reshape(states, (ts.num_sites, -1, 2)).sum(axis=2)

    expected = np.mean([alternatives(ts) for ts in posterior], axis=0)
    np.testing.assert_allclose(posterior.dosages(data=data), expected)
