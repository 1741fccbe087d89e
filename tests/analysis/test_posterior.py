import json
import shutil
import weakref

import numpy as np
import pytest
from fake_runs import draw, draws, write_run

from arbores_ts._analysis.estimates import band, mixing
from arbores_ts._analysis.posterior import load
from arbores_ts._errors import InputError, InputWarning
from arbores_ts._run import reading


@pytest.fixture
def run(tmp_path):
    return write_run(tmp_path / "run", [draws(10), draws(10, 10)])


def heights(sequences):
    return [ts.max_root_time for ts in sequences]


def test_iteration_and_indexing_agree(run):
    posterior, expected = load(run), heights(draws(20))
    assert (len(posterior), posterior.num_chains, posterior.num_draws) == (20, 2, 10)
    assert heights(posterior) == heights(posterior[i] for i in range(20)) == expected
    assert posterior[1, 2].max_root_time == posterior[np.int64(-8)].max_root_time == expected[12]
    assert heights(posterior[:, 8:]) == expected[8:10] + expected[18:]
    assert heights(posterior[1, ::5]) == expected[10::5]
    assert heights(posterior[8:12]) == expected[8:12]
    assert heights(posterior[::-3]) == expected[::-3]
    with pytest.raises(IndexError, match="no chain 2"):
        posterior[2, 0]


def test_map_and_trace_are_by_chain_and_draw(run):
    posterior = load(run)[:, 3:]
    values = posterior.map(lambda ts: [ts.num_trees - 3, ts.num_sites])
    assert values.shape == (2, 7, 2)
    np.testing.assert_array_equal(values[..., 0], posterior.trace["recombinations"])


def test_map_does_not_round_to_the_first_type(run):
    values = iter([0] + [0.5] * 19)
    assert load(run).map(lambda ts: next(values)).sum() == 9.5


def test_map_refuses_changing_shapes(run):
    with pytest.raises(InputError, match="fixed windows"):
        load(run).map(lambda ts: ts.nodes_time)


def test_summary_is_that_of_arviz(run):
    from arviz_stats.base import array_stats

    posterior = load(run)
    values = posterior.map(lambda ts: ts.max_root_time)
    summary = posterior.summary(lambda ts: ts.max_root_time, level=0.5)
    assert summary == posterior.summary(values, level=0.5)
    assert summary.mean == pytest.approx(values.mean())
    assert np.sum(values < summary.lower) == np.sum(values > summary.upper) == 5
    assert summary.rhat == array_stats.rhat(values)
    assert summary.ess_bulk == array_stats.ess(values)
    assert summary.ess_tail == array_stats.ess(values, method="tail", prob=(0.05, 0.95))


def test_intervals_from_few_draws_keep_their_level():
    values = np.random.default_rng(1).exponential(size=(1, 40, 20_000))
    _, lower, upper = band(values[:, 1:], 0.9)
    assert np.mean((lower < values[0, 0]) & (values[0, 0] < upper)) == pytest.approx(0.9, abs=0.01)


def test_mixing_of_one_chain_and_of_odd_values():
    noise = np.random.default_rng(1).normal(size=200)
    columns = [noise, noise + np.arange(200) / 20, np.full(200, 3.0), np.append(noise[1:], np.nan)]
    rhat = mixing(np.array(columns).T[None]).rhat
    assert rhat[0] < 1.03 and rhat[1] > 1.5 and np.isnan(rhat[2:]).all()


def test_a_run_that_is_still_going(run):
    for i in range(6, 10):
        (run / f"chain-1/sample-{i:06d}.trees").unlink()
    (run / "chain-1/sample-000006.trees.partial").write_bytes(b"half")
    trace = run / "chain-1/trace.tsv"
    trace.write_text("\n".join(trace.read_text().split("\n")[:8])[:-3])
    posterior = load(run)
    assert (len(posterior), posterior.num_draws) == (16, 6)
    assert np.isnan(posterior.trace["branch_area"]).tolist() == [[False] * 6, [False] * 5 + [True]]
    shutil.rmtree(run / "chain-1")
    assert load(run).map(lambda ts: 0).shape == (1, 10)
    shutil.rmtree(run / "chain-0")
    with pytest.raises(InputError, match="no draws"):
        load(run).map(lambda ts: 0)


def test_compressed_samples(run):
    tszip = pytest.importorskip("tszip")
    (run / "chain-0/sample-000004.trees").unlink()
    tszip.compress(draw(4), run / "chain-0/sample-000004.trees.tsz")
    assert heights(load(run)) == heights(draws(20))


@pytest.mark.parametrize(
    "name", ["settings.json", "rates.npz", "chain-0/trace.tsv", "chain-1/sample-000003.trees"]
)
def test_a_damaged_file_is_named(run, name):
    (run / name).write_text("one\ttwo\nthree\n")
    with pytest.raises(InputError, match=name):
        list(load(run))


def test_folders_that_cannot_be_read(run):
    with pytest.raises(InputError, match="not a folder"):
        load(run / ".." / "absent")
    with pytest.raises(InputError, match="part of a run"):
        load(run / "chain-0")
    (run / "settings.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(InputError, match="upgrade"):
        load(run)


def test_workers_give_the_same_dictionary(run, capsys):
    posterior = load(run)

    def function(ts):
        return {"height": ts.max_root_time, "pair": ts.nodes_time[-2:]}

    values = posterior.map(function, workers=2, progress=True)
    assert "/20" in capsys.readouterr().err
    assert values["height"].ravel().tolist() == heights(posterior)
    np.testing.assert_array_equal(values["pair"], posterior.map(function)["pair"])
    assert posterior.summary(function)["height"] == posterior.summary(values["height"])
    assert posterior.statistic("Fst", workers=2).equals(posterior.statistic("Fst"))
    with pytest.raises(InputError, match="same keys"):
        posterior.map(lambda ts: {ts.num_trees: 1})


def test_a_statistic_holds_one_draw_at_a_time(run, monkeypatch):
    alive, counts, read = weakref.WeakValueDictionary(), [], reading.read_sample

    def counting(file):
        ts = alive[len(counts)] = read(file)
        counts.append(len(alive))
        return ts

    monkeypatch.setattr(reading, "read_sample", counting)
    load(run).statistic("Fst", windows=500)
    assert len(counts) > 20 and max(counts) == 1


def test_summary_finds_the_draws_in_an_array(run):
    posterior = load(run)
    labelled = posterior.statistic("diversity", windows=500)
    expected = posterior.summary(labelled.values)
    for values in (labelled, labelled.T, labelled.values.reshape(20, 5)):
        np.testing.assert_array_equal(posterior.summary(values).ess_bulk, expected.ess_bulk)
    assert posterior.summary(labelled).mean.sel(window=500) == expected.mean[1]
    assert posterior.summary(labelled.sel(chain=1)).num_draws.values.tolist() == [10] * 5
    assert posterior.summary(heights(posterior)) == posterior.summary(lambda ts: ts.max_root_time)
    with pytest.warns(InputWarning, match="taken as 5 chains of 20 draws"):
        posterior.summary(labelled.values.reshape(20, 5).T)
    uneven = posterior[:19]
    summary = uneven.summary(heights(uneven))
    assert (summary.num_draws, summary.mean) == (19, pytest.approx(np.mean(heights(uneven))))
    assert summary.rhat == uneven.summary(lambda ts: ts.max_root_time).rhat


def test_summary_counts_the_draws_that_define_a_value(run):
    values = np.ones((2, 10, 3))
    values[0, :4, 1] = values[..., 2] = np.nan
    assert load(run).summary(values).num_draws.tolist() == [20, 16, 0]


def test_to_arviz_has_the_traces_and_what_was_learned(tmp_path):
    sizes, errors = np.arange(1.0, 13).reshape(2, 3, 2), [[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]]
    arrays = {"size": sizes, "size_times": np.array([0, 500.0])}
    chains = [draws(3), draws(3, 3)]
    posterior = load(write_run(tmp_path, chains, learned={"genotype_error": errors}, arrays=arrays))
    data = posterior.to_arviz()
    np.testing.assert_array_equal(data.posterior["size"].sel(epoch=500), sizes[..., 1])
    assert data.posterior["genotype_error"].values.tolist() == errors
    np.testing.assert_array_equal(data.sample_stats["lp"], posterior.trace["log_posterior"])
    assert posterior.summary(posterior.parameters).keys() == {"size", "genotype_error"}
