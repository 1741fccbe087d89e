import csv
import io
import itertools
import tracemalloc
import weakref

import numpy as np
import pytest
from click.testing import CliRunner
from fake_runs import LEFT, RIGHT, SITES, draw, draws, write_run

from arbores_ts._analysis.posterior import load
from arbores_ts._analysis.summary import table
from arbores_ts._analysis.summary.table import rows, summarise
from arbores_ts._cli import analysis as commands
from arbores_ts._errors import InputError
from arbores_ts._run import reading

GAPS = [(300, 310), (400, 401), (950, 1510), (2290, 2300)]
OBSERVED = [x for x in range(LEFT, RIGHT) if not any(a <= x < b for a, b in GAPS)]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return write_run(tmp_path_factory.mktemp("run"), [draws(2), draws(1, 2)], GAPS)


@pytest.fixture(scope="module")
def result(run):
    return summarise(load(run), window_size=500, time_windows=[500, 2000])


@pytest.fixture(scope="module")
def tmrcas():
    """By draw, observed base, haplotype and haplotype."""
    result = np.empty((3, RIGHT, 6, 6))
    for times, ts in zip(result, draws(3), strict=True):
        for tree in ts.trees():
            if tree.num_edges:
                span = slice(*map(int, tree.interval))
                times[span] = [[tree.tmrca(a, b) for a in range(6)] for b in range(6)]
    return result[:, OBSERVED]


def select(result, statistic, group_1="all", group_2=""):
    wanted = {"statistic": statistic, "group_1": group_1, "group_2": group_2}
    return rows(result, np.all([result[key] == value for key, value in wanted.items()], axis=0))


def by_window(values):
    """Means over each window's observed bases, by draw; the third window has none."""
    window = np.array(OBSERVED) // 500
    means = [values[:, window == k].mean(axis=1) for k in (0, 1, 3, 4)]
    return np.insert(means, 2, np.nan, axis=0)


def branch(tmrcas, one, other):
    pairs = [(a, b) for a, b in itertools.product(one, other) if a != b]
    return by_window(2 * np.mean([tmrcas[..., a, b] for a, b in pairs], axis=0))


def test_windows_are_clipped_and_count_their_observed_bases(result):
    part = select(result, "tmrca")
    assert part["left"].tolist() == [300, 500, 1000, 1500, 2000]
    assert part["right"].tolist() == [500, 1000, 1500, 2000, 2300]
    assert part["observed_bases"].tolist() == [189, 450, 0, 490, 290]


@pytest.mark.parametrize("size, ends", [(1149, [1149, 2300]), (301, [602, 903])])
def test_a_sliver_at_an_end_is_no_window_of_its_own(run, size, ends):
    assert summarise(load(run), "tmrca", window_size=size)["right"][:2].tolist() == ends


def test_windowed_statistics_equal_base_by_base_means(result, tmrcas):
    north, south = range(4), range(4, 6)
    within = branch(tmrcas, north, north) + branch(tmrcas, south, south)
    between = branch(tmrcas, north, south)
    changed = [np.isin(OBSERVED, list(ts.breakpoints())) for ts in draws(3)]
    expected = {
        ("tmrca",): by_window(tmrcas.max(axis=(2, 3))),
        ("diversity",): branch(tmrcas, range(6), range(6)),
        ("diversity", "north"): branch(tmrcas, north, north),
        ("pair_tmrca", "bob_1", "bob_2"): by_window(tmrcas[..., 2, 3]),
        ("divergence", "north", "south"): between,
        ("fst", "north", "south"): 1 - 2 * within / (within + 2 * between),
        ("recombination_density",): by_window(np.array(changed)),
    }
    for key, values in expected.items():
        part = select(result, *key)
        for column, reduce in (("mean", np.mean), ("lower", np.min), ("upper", np.max)):
            np.testing.assert_allclose(part[column], reduce(values, axis=1), err_msg=str(key))


@pytest.mark.parametrize("pairs", ["all", "5:0, 1:4", [(1, 4)]])
def test_chosen_pairs(run, tmrcas, pairs):
    result = summarise(load(run), "pair_tmrca", window_size=500, pairs=pairs)
    part = select(result, "pair_tmrca", "ann_2", "cat_1")
    np.testing.assert_allclose(part["mean"], by_window(tmrcas[..., 1, 4]).mean(axis=1))


def test_coalescence_rates_use_observed_bases_only(result, tmrcas):
    times = tmrcas[..., :4, 4:].reshape(3, -1)
    survive = (times >= 2000).sum(axis=1) / (times >= 500).sum(axis=1)
    part = select(result, "coalescence_rate", "north", "south")
    assert part["time_end"].tolist() == [500, 2000, np.inf]
    assert part["mean"][1] == pytest.approx(np.mean(-np.log(survive) / 1500))


def with_first_site(ts, ancestral, mutations):
    """`ts` with other mutations at its first site: (allele, whether above the root, time)."""
    tables, tree = ts.dump_tables(), ts.at(SITES[0])
    tables.sites[0] = tables.sites[0].replace(ancestral_state=ancestral)
    tables.mutations.keep_rows(tables.mutations.site > 0)
    for allele, above, time in mutations:
        tables.mutations.add_row(0, tree.root if above else 0, allele, time=time)
    tables.sort()
    tables.build_index()
    tables.compute_mutation_parents()
    return tables.tree_sequence()


def test_allele_age_follows_the_derived_allele(tmp_path):
    chain = [
        with_first_site(draw(0), "A", []),
        with_first_site(draw(0), "A", [("G", False, 0.3), ("A", False, 0.2), ("G", False, 0.1)]),
        with_first_site(draw(0), "G", [("A", False, 0.5)]),
        with_first_site(draw(0), "A", [("G", True, 1e9), ("A", False, 0.7)]),
    ]
    result = summarise(load(write_run(tmp_path, [chain])), "allele_age")
    assert result["left"].tolist() == [SITES[0], *SITES]
    assert result["allele"][:3].tolist() == ["A", "G", "G"]
    assert result["probability"][:3].tolist() == [0.5, 0.25, 1]
    np.testing.assert_allclose(result["mean"], [0.6, 0.3, *draw(0).mutations_time[1:]])


def test_a_thousand_draws_are_never_in_memory_together(tmp_path, monkeypatch):
    posterior = load(write_run(tmp_path, [draws(4)]))
    chain = posterior._chains[0]
    posterior._chains = [chain._replace(draws=list(chain.draws) * 250)]
    alive, most, read = weakref.WeakValueDictionary(), [0], reading.read_sample

    def counting(file):
        ts = alive[len(most)] = read(file)
        most.append(len(alive))
        return ts

    monkeypatch.setattr(reading, "read_sample", counting)
    monkeypatch.setattr(table, "_IN_MEMORY", 2**19)
    tracemalloc.start()
    result = summarise(posterior, "diversity", window_size=4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(most) > 1000 and max(most) <= 3
    assert peak < 1000 * result["mean"].nbytes / 2
    expected = summarise(load(tmp_path), "diversity", window_size=4)
    np.testing.assert_allclose(result["mean"], expected["mean"])


def test_diagnostics_keep_the_chains_apart(tmp_path):
    posterior = load(write_run(tmp_path, [draws(11), draws(10, 20)]))
    result = summarise(posterior, "diversity", window_size=10**12, diagnostics=True)
    summary = posterior.summary(lambda ts: ts.diversity(mode="branch"))
    assert (result["rhat"][0], result["ess_bulk"][0]) == (summary.rhat, summary.ess_bulk)


def test_statistics_between_populations_need_populations(tmp_path):
    posterior = load(write_run(tmp_path, [draws(1, places=())]))
    assert not {"fst", "divergence"} & set(summarise(posterior)["statistic"])
    with pytest.raises(InputError, match="--populations"):
        summarise(posterior, "fst")


def test_names_stay_text_in_the_table(tmp_path):
    places = ("=1+1", 'tab\t"quote"\nline')
    write_run(tmp_path, [draws(1, places=places)], [(1000, 2000)], contig="@x")
    options = ["--statistics", "Fst", "--window-size", "1,000"]
    done = CliRunner().invoke(commands.summarise, [str(tmp_path), *options])
    lines = list(csv.DictReader(io.StringIO(done.stdout), delimiter="\t"))
    assert [(r["contig"], r["group_1"], r["group_2"]) for r in lines] == [
        ("'@x", "'=1+1", places[1])
    ] * 3
    assert lines[1]["mean"] == "NA"


@pytest.mark.parametrize(
    "option, value, message",
    [
        ("--statistics", "pi", "no statistic 'pi'"),
        ("--level", "90", "0.9"),
        ("--level", "nan", "0.9"),
        ("--pairs", "0:6", "0 to 5"),
        ("--pairs", "ann", "0 to 5"),
        ("--time-windows", "1,000,10,000", "increasing"),
        ("--time-windows", "old", "increasing"),
        ("--discard", "2", "leaves none"),
        ("--out", "absent/table.tsv", "cannot write"),
        ("--out", "{run}/chain-0/trace.tsv", "part of the run"),
    ],
)
def test_a_bad_option_is_refused_and_loses_nothing(run, tmp_path, option, value, message):
    out = tmp_path / "table.tsv"
    out.write_text("earlier")
    arguments = [str(run), "--out", str(out), option, value.format(run=run)]
    with pytest.raises(InputError, match=message):
        CliRunner().invoke(commands.summarise, arguments, catch_exceptions=False)
    assert list(tmp_path.iterdir()) == [out] and out.read_text() == "earlier"
