"""The parameters of a demes model that is learned, and the family of demographies they make."""

import copy
import json
import math

import demes
import numpy as np
import pytest
from demes_graphs import graph, haplotypes, split
from input_files import read, record, refusal, vcf_text, write

from arbores_ts import InputError
from arbores_ts._core.prior.family import demography_at, log_prior_of
from arbores_ts._inputs.demography.family import Learning
from arbores_ts._inputs.demography.graphs import read_model
from arbores_ts._inputs.demography.structure import make_structure
from arbores_ts._inputs.demography.timeline import make_timeline
from arbores_ts._settings import Settings

RATES = {"mutation_rate": 1.25e-8, "recombination_rate": 1e-8, "population_size": None}
GIVEN = RATES | {"demography": split(rate=1e-4), "populations": {"ann": "B", "bo": "A"}}
GIVEN |= {"learn": "demography"}

EXPANSION = """
time_units: years
generation_time: 25
demes:
  - {name: old, epochs: [{start_size: 7000, end_time: 200000}]}
  - {name: home, ancestors: [old], epochs: [{start_size: 12000}]}
  - {name: out, ancestors: [home], start_time: 100000,
     epochs: [{start_size: 2000, end_time: 25000}]}
  - {name: west, ancestors: [out], epochs: [{start_size: 1000, end_size: 30000}]}
  - name: east
    ancestors: [out]
    epochs: [{start_size: 600, end_size: 5000, end_time: 8000}, {end_size: 50000}]
  - {name: mix, ancestors: [home, west, east], proportions: [0.2, 0.5, 0.3], start_time: 400,
     epochs: [{start_size: 20000}]}
migrations:
  - {demes: [home, out], rate: 2.0e-4}
  - {demes: [west, east], rate: 1.0e-4}
  - {source: home, dest: west, rate: 3.0e-5, start_time: 15000, end_time: 5000}
"""
ROOT = ("root", 10_000, math.inf, {}, 9000)
THREE = [ROOT, *((name, 3000, 9000, {"root": 1}) for name in "ABG")]
#: Each with its samples.
MODELS = {
    "split": (split(), "AB"),
    "migration": (split(rate=1e-4), ["A", ("B", 700)]),
    "growth and admixture": (demes.loads(EXPANSION), ["home", "west", "east", "mix"]),
    "unsampled branches": (demes.loads(EXPANSION), ["east"]),
    "a sample of an ancestor": (demes.loads(EXPANSION), ["mix", ("out", 2000)]),
    "two sources": (graph(*THREE, pulses=[(500, "A", {"B": 0.1, "G": 0.2})]), "AB"),
    "replacement": (graph(*THREE, pulses=[(500, "A", {"B": 0.4, "G": 0.6})]), "AB"),
    "pulses at one time": (
        graph(*THREE, pulses=[(500, "B", {"G": 0.3}), (500, "A", {"G": 0.2})]),
        "AB",
    ),
    "a pulse that nobody meets": (graph(*THREE, pulses=[(500, "G", {"A": 0.3})]), "AB"),
    "a pulse after its sample": (
        graph(*THREE, pulses=[(500, "B", {"G": 0.3})]),
        ["A", ("B", 800)],
    ),
    "an extinct source": (
        graph(*THREE[:3], ("G", 900, 9000, {"root": 1}, 1200), pulses=[(1500, "A", {"G": 0.1})]),
        ["A", "B", ("G", 1200)],
    ),
    "one deme": (graph(ROOT, ("A", (500, 40_000), 9000, {"root": 1})), "A"),
}


def learned(model, samples, *fixed, warnings=None):
    found = [] if warnings is None else warnings
    return make_structure(
        read_model(model), 2, *haplotypes(model, samples), {}, found, Learning(fixed)
    )


def free(family):
    return {*family.names} - {""}


def filled(template, values):
    """The graph that has these values."""
    fields = copy.deepcopy(template)
    epochs = [epoch for deme in fields["demes"] for epoch in deme["epochs"]]
    for each in (*fields["demes"], *epochs, *fields["pulses"], *fields["migrations"]):
        for key in each.keys() & "time start_time end_time start_size end_size rate".split():
            each[key] = values[each[key]]
        if rows := each.get("proportions"):
            rest = 1 - sum(values[row] for row in rows if row >= 0)
            each["proportions"] = [rest * (1 - 1e-14) if x < 0 else values[x] for x in rows]
    return demes.Graph.fromdict(fields)


def assert_alike(found, expected, sampled):
    """Wherever a lineage can be."""
    np.testing.assert_allclose(found.times, expected.times)
    occupied = expected.occupied(sampled, np.zeros(len(sampled)))
    np.testing.assert_allclose(
        found.moves[1:][occupied[:-1]], expected.moves[1:][occupied[:-1]], atol=1e-12
    )
    ends = np.append(expected.times[1:], 3 * expected.times[-1] + 1e4)
    for k, deme in np.argwhere(occupied):
        times, scales = np.linspace(expected.times[k], ends[k], 12)[1:-1], []
        for start, scale, growth in (found.sizes[deme], expected.sizes[deme]):
            i = start.searchsorted(times, "right") - 1
            scales.append(scale[i] * np.exp(-growth[i] * (times - start[i])))
        np.testing.assert_allclose(*scales, rtol=1e-9)


def assert_members_are_their_graphs(family, summary, sampled):
    """On a random walk through the family."""
    summary, rng = json.loads(json.dumps(summary, allow_nan=False)), np.random.default_rng(1)
    values, bare = family.parameters["centre"].copy(), family._replace(names=None)
    assert np.isfinite(log_prior_of(bare, values))
    rows = np.flatnonzero(family.parameters["sd"])
    for _ in range(4):
        for row in rng.choice(rows, 5 * len(rows)):
            moved = values * np.where(np.arange(len(values)) == row, rng.lognormal(0, 0.5), 1)
            values = moved if np.isfinite(log_prior_of(bare, moved)) else values
        model = read_model(filled(summary["template"], values.tolist()))
        timeline = make_timeline(model, 2, sampled, np.zeros(len(sampled)))
        assert_alike(demography_at(family, values), timeline.sliced(values[family.knots]), sampled)
    assert np.mean(values[rows] != family.parameters["centre"][rows]) > 0.8


@pytest.mark.parametrize("name", MODELS)
def test_each_member_is_the_demography_of_its_graph(name):
    made, sampled = learned(*MODELS[name]), haplotypes(*MODELS[name])[0]
    centres = made.family.parameters["centre"].copy()
    assert_alike(demography_at(made.family, centres), made.demography, sampled)
    assert_members_are_their_graphs(made.family, made.summary, sampled)


def test_the_model_of_a_tree_is_such_a_family(tmp_path):
    names = ["ann", "bo", "cy"]
    calls = ["0|1 0|0 0|0", "1|1 0|1 0|0", "0|0 1|1 1|0", "0|0 0|0 1|1"]
    vcf = vcf_text([record(100 * k, calls=x) for k, x in enumerate(calls, 1)], " ".join(names))
    given = {"demography": None, "populations": dict(zip(names, "ABC", strict=True))}
    problem = read(write(tmp_path / "in.vcf", vcf), **GIVEN | given, ages={"bo": 300})
    family, sampled = problem.family, problem.haplotype_population
    centres = family.parameters["centre"].copy()
    assert_alike(demography_at(family, centres), problem.demography, sampled)
    assert_members_are_their_graphs(family, problem.summary["demography"], sampled)


def test_the_names_of_the_parameters():
    assert free(learned(*MODELS["growth and admixture"]).family) == {
        *"time.home time.out time.west time.mix time.east.1".split(),
        *"size.old size.home size.out size.mix size.west.start size.west.end".split(),
        *"size.east.1.start size.east.1.end size.east.2.end share.home.mix share.west.mix".split(),
        *(f"migration.{x}" for x in "home.out out.home west.east east.west home.west".split()),
        *(f"time.migration.home.west.{end}" for end in ("start", "end")),
    }
    pulses = {"time.pulse.B.A", "pulse.B.A", "pulse.G.A"}
    assert pulses < free(learned(*MODELS["two sources"]).family)
    assert pulses - free(learned(*MODELS["replacement"]).family) == {"pulse.G.A"}


def test_a_time_is_fixed_by_any_of_its_names():
    for name in ("time.A", "time.B", "time.root.1", "time.*"):
        assert free(learned(split(), "AB", name).family) == {"size.root", "size.A", "size.B"}


@pytest.mark.parametrize(("end", "is_learned"), [(1200, False), (1500, True)])
def test_an_extinction_is_learned_only_as_the_time_of_something_else(end, is_learned):
    model = graph(*THREE[:3], ("G", 900, 9000, {"root": 1}, end), pulses=[(1500, "A", {"G": 0.1})])
    parameters = learned(model, "AB").summary["parameters"]
    sds = {name: each["sd"] for each in parameters for name in each["names"]}
    assert sds["time.pulse.G.A"] > 0 and (sds["time.G.1"] > 0) == is_learned


def test_an_event_at_a_samples_age_is_held_with_a_warning():
    model, warnings = MODELS["two sources"][0], []
    assert "time.pulse.B.A" not in free(learned(model, ["A", ("B", 500)], warnings=warnings).family)
    (warning,) = warnings
    assert "the pulse into 'A'" in warning and "is held there" in warning


@pytest.fixture
def vcf(tmp_path):
    return write(tmp_path / "in.vcf", vcf_text([record(10), record(900)]))


@pytest.mark.parametrize(
    ("learn", "fix", "expected"),
    [
        ("all", None, "time.A size.root size.A size.B migration.A.B migration.B.A"),
        ("demography", "size.*, migration.A.B", "time.A migration.B.A"),
        ("size", ["size.root"], "size.A size.B"),
        ("size,recombination,mutation,errors,phase", None, "size.root size.A size.B"),
    ],
)
def test_what_is_learned(vcf, learn, fix, expected):
    # As a job does, which checks the settings before the reader.
    learn = Settings(vcf, **GIVEN | {"learn": learn}).checked().learn
    assert free(read(vcf, **GIVEN | {"learn": learn}, fix=fix).family) == {*expected.split()}


@pytest.mark.parametrize(
    ("learn", "demography", "is_learned"),
    [("all", None, False), ("all", "m", True), ("all,demography", None, True)],
)
@pytest.mark.parametrize("more", ["", ",mutation"])
def test_all_keeps_its_meaning_on_short_loci(learn, demography, is_learned, more):
    given = Settings("in.vcf", **RATES, learn=learn + more, demography=demography, regions_file="r")
    checked = given.checked()
    assert checked.checked() == checked
    assert bool(checked.learned & {"demography", *["all"] * bool(demography)}) == is_learned
    assert ("mutation" in checked.learned) == bool(more)


LINEAR = split().asdict()
LINEAR["demes"][1]["epochs"][0].update(end_size=100, size_function="linear")
ISLANDS = graph(("A", 900), ("B", 900), migrations=[{"demes": ["A", "B"], "rate": 1e-4}])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fix": "size.a"}, "(is it 'size.A'?); give some of 'time.A', 'size.root'"),
        ({"fix": "migration.A"}, "(is it 'migration.A.B'?)"),
        ({"fix": "time.A=2000"}, "held at its value in the demes model"),
        ({"fix": "time.A", "learn": "errors"}, "give --learn demography"),
        ({"demography": demes.Graph.fromdict(LINEAR)}, "linear growth in 'A'"),
        ({"demography": split(rate=0.1)}, "a rate of migration of 0.1"),
        ({"demography": ISLANDS}, "give them a common ancestor"),
    ],
)
def test_mistakes_show_before_the_genotypes_are_read(tmp_path, change, message):
    broken = write(tmp_path / "broken.vcf", vcf_text([record(900), record(10)]))
    assert message in refusal(broken, **GIVEN | change)


def test_something_must_be_left_to_learn(vcf):
    assert "--fix holds them all" in refusal(vcf, **GIVEN | {"learn": "size"}, fix="size.*")
    with pytest.raises(InputError, match="leaves no parameter"):
        read(vcf, **GIVEN, fix="*")
