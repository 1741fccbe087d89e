"""Each draw of a learned demography has its own times, and msprime's census says who was where."""

import io

import deme_runs
import learned_runs
import numpy as np
import pytest

import arbores_ts
from arbores_ts._analysis.ancestry.model import model_of
from arbores_ts._analysis.ancestry.tracts import profiles
from arbores_ts._analysis.export.ancestry import write_ancestry
from arbores_ts._analysis.mixing.ancestry_probes import AncestryProbes
from arbores_ts._analysis.survey import take_survey

LENGTH, POSITIONS = 100_000, np.arange(1250, 100_000, 2500)
#: The pulse into A, at which most lineages leave, falls on either side of the age of a sample of A.
SAMPLES = (("MIX", 2, 0), ("A", 1, 0), ("B", 2, 0), ("A", 1, 1000))
#: By draw: the founding of MIX, the pulse into A, and that into B.
TIMES = [(200, 900, 2000), (80, 1300, 2800), (300, 1100, 1400)]
NAMES = "time.MIX", "time.pulse.B.A", "time.pulse.GHOST.B"


@pytest.fixture(scope="module")
def truths():
    found = []
    for seed, times in enumerate(TIMES, start=1):
        model = deme_runs.MODEL
        for old, new in zip(TIMES[0], times, strict=True):
            model = model.replace(f"time: {old},", f"time: {new},")
            model = model.replace(f"start_time: {old}\n", f"start_time: {new}\n")
        truth = deme_runs.simulate(seed, LENGTH, SAMPLES, model)
        slices = [0, *times, 3000, 9000]
        found.append(truth._replace(draw=deme_runs.with_metadata(truth.draw, slices=slices)))
    return found


@pytest.fixture(scope="module")
def posterior(truths):
    run = deme_runs.as_run([[truth.draw for truth in truths]])
    trace = dict(zip(NAMES, np.transpose(TIMES).astype(float), strict=True))
    return learned_runs.as_learned(run, deme_runs.GRAPH, [trace])


def just_past(truths, event):
    """By draw, position and haplotype. One that is older than the event is in its own deme."""
    found = [
        truth.demes(times[event] + deme_runs._MOMENT, POSITIONS)
        for truth, times in zip(truths, TIMES, strict=True)
    ]
    return np.where(np.less(found, 0), truths[0].draw.nodes_population[: len(found[0].T)], found)


@pytest.mark.parametrize("time", deme_runs.CENSUS)
def test_the_ancestry_at_a_given_time(posterior, truths, time):
    true = np.array([truth.demes(time, POSITIONS) for truth in truths])
    for k, chance in enumerate(posterior.ancestry(time, POSITIONS).values()):
        np.testing.assert_allclose(chance, np.where(true[0] < 0, np.nan, (true == k).mean(axis=0)))


@pytest.mark.parametrize("event", range(3))
def test_tracts_follow_each_draws_own_event(posterior, truths, event):
    model, true = model_of(posterior).following(), just_past(truths, event)
    found = list(profiles(posterior, model, list(model.flows())[event]))
    assert len(found) == (10 if event == 0 else 12)
    for profile in found:
        expected = true[:, :, profile.haplotype, None] == np.arange(len(model.names))
        np.testing.assert_allclose(profile.at(POSITIONS), expected.mean(axis=0), atol=1e-12)


def test_the_shares_and_the_probes_follow_it_too(posterior, truths):
    table = arbores_ts.summarise(posterior, "ancestry")
    assert sorted({*table["time_start"]}) == [200, 1100, 2000]
    (row,) = np.flatnonzero(
        (table["time_start"] == 2000) & (table["group_1"] == "B") & (table["group_2"] == "GHOST")
    )
    ghost, places = deme_runs.NAMES.index("GHOST"), np.arange(100, LENGTH, 200)
    true = [
        truth.demes(times[2] + deme_runs._MOMENT, places) == ghost
        for truth, times in zip(truths, TIMES, strict=True)
    ]
    assert 0 < table["mean"][row] == pytest.approx(np.mean(np.array(true)[..., 6:10]), abs=0.005)
    probes = AncestryProbes.of(posterior[0], take_survey(posterior).parts[0], range(1))
    for truth, times in zip(truths, TIMES, strict=True):
        count = np.sum(truth.demes(times[2] + deme_runs._MOMENT, probes.places) == ghost)
        assert probes.measure(truth.draw)[2 * len(deme_runs.NAMES) + ghost] == count


def test_migrations_are_at_the_draws_own_times(posterior):
    for draw, times in zip(posterior, TIMES, strict=True):
        found = {*posterior.with_migrations(draw).migrations_time}
        assert found | {times[2]} == {*times, 3000, 9000}  # nobody need come from the ghost
    with pytest.raises(arbores_ts.InputError, match="no draw of this run"):
        posterior.with_migrations(deme_runs.draws(1)[0])


def test_the_export_takes_an_event_by_its_number(posterior):
    with pytest.raises(arbores_ts.InputError, match="--event 3 for the pulse from GHOST into B"):
        write_ancestry(posterior, None, None, io.StringIO())
    with pytest.raises(arbores_ts.InputError, match="has no --event 4"):
        write_ancestry(posterior, None, None, io.StringIO(), 4)
    with pytest.raises(arbores_ts.InputError, match="give only one"):
        write_ancestry(posterior, 100, None, io.StringIO(), 1)
    # The second draw's pulse is older than any time that is just past it in the others.
    followed, fixed = io.StringIO(), io.StringIO()
    assert "2,800 generations" in write_ancestry(posterior[1:2], None, None, followed, 3)
    write_ancestry(posterior[1:2], 2000, None, fixed)
    assert "GHOST" in followed.getvalue() and "GHOST" not in fixed.getvalue()
