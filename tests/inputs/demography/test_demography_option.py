"""--demography with the genotypes: the forms that it takes, its refusals and its warnings."""

import json
import math

import demes
import many_loci
import msprime
import numpy as np
import pytest
from demes_graphs import ancestry, graph, split
from input_files import read, record, refusal, vcf_text, write

from arbores_ts import InputError
from arbores_ts._genome import joined
from arbores_ts._settings import Settings

RATES = {"mutation_rate": 1.25e-8, "recombination_rate": 1e-8, "population_size": None}
GIVEN = RATES | {"demography": split(), "populations": {"ann": "B", "bo": "A"}}
#: B dies out.
ANCIENT = graph(("A", 1000), ("B", 1000, 900, {"A": 1}, 300))


def simulate(model, sets, seed=1, length=1e5):
    ts = ancestry(model, sets, seed, length)
    return msprime.sim_mutations(ts, RATES["mutation_rate"], random_seed=seed)


@pytest.fixture
def vcf(tmp_path):
    return write(tmp_path / "in.vcf", vcf_text([record(10), record(900)]))


@pytest.fixture
def broken(tmp_path):
    """An error in the model that is found with this was found before the genotypes were read."""
    return write(tmp_path / "broken.vcf", vcf_text([record(900), record(10)]))


def test_files_graphs_and_msprime_models_mean_the_same(vcf, tmp_path):
    model = split(rate=1e-4)
    years = split(75_000, rate=1e-4, time_units="years", generation_time=25)
    forms = [years, msprime.Demography.from_demes(model)]
    forms += [write(tmp_path / x, demes.dumps(years, format=x)) for x in ("yaml", "json")]
    forms += [
        write(tmp_path / "windows", demes.dumps(model).replace("\n", "\r\n").encode("utf-16"))
    ]
    expected = read(vcf, **GIVEN | {"demography": model})
    assert expected.population_names == ("root", "A", "B")
    assert expected.haplotype_population.tolist() == [2, 2, 1, 1]
    for form in forms:
        problem = read(vcf, **GIVEN | {"demography": form})
        assert problem.population_names == expected.population_names
        np.testing.assert_equal(problem.demography, expected.demography)


def test_the_summary_is_json_from_which_demes_gives_the_graph_back(vcf):
    islands = graph(("A", 900), ("B", 900), migrations=[{"demes": ["A", "B"], "rate": 1e-4}])
    problem = read(vcf, **GIVEN | {"demography": islands})
    summary = json.loads(json.dumps(problem.summary, allow_nan=False))["demography"]
    demes.Graph.fromdict(summary["graph"]).assert_close(islands)
    assert summary["times"] == problem.demography.times.tolist()
    assert summary["usual"] == problem.demography.usual.tolist()
    plain = read(vcf)
    assert plain.demography is None and "demography" not in plain.summary


def test_haploids_and_pseudo_haploids_keep_their_demes(vcf):
    problem = read(vcf, **GIVEN, haploid="ann", pseudo_haploid="bo")
    assert problem.haplotype_population.tolist() == [2, 1, 1]


def test_a_tree_sequence_gives_its_own_demes_and_ages():
    ts = simulate(ANCIENT, [(1, "B", 300), (2, "A")])
    problem = read(ts, **RATES, demography=ANCIENT)
    assert problem.haplotype_population.tolist() == [1, 1, 0, 0, 0, 0]
    assert problem.demography.times.tolist() == [0, 900]
    assert "'root', 'A', 'B'" in refusal(many_loci.contig(1), **RATES, demography=split())


def test_populations_are_needless_where_one_deme_lives(vcf):
    problem = read(vcf, **RATES, demography=ANCIENT)
    assert problem.haplotype_population.tolist() == [0] * 4
    assert problem.demography.times.tolist() == [0]
    assert "give --populations" in refusal(vcf, **RATES, demography=ANCIENT, ages={"bo": 400})


def test_an_age_in_years_may_be_that_at_which_its_deme_ends(vcf):
    rows = ("A", 1000), ("B", 1000, 90_000, {"A": 1}, 50_000)
    options = GIVEN | {"demography": graph(*rows, time_units="years", generation_time=29)}
    problem = read(vcf, **options, ages={"ann": 50_000}, generation_time=29)
    assert problem.ages[0] == pytest.approx(50_000 / 29) and not problem.warnings
    (warning,) = read(vcf, **options, ages={"ann": 50_000}, generation_time=25).warnings
    assert "has a generation_time of 29" in warning


@pytest.mark.parametrize("ranks", [1, 3])
def test_many_contigs_share_the_demography_of_one(ranks):
    model = split(rate=1e-4)
    contigs = {f"c{k}": simulate(model, [(2, "A"), (1, "B", 200)], k) for k in (1, 2, 3)}
    alone = read(contigs["c1"], **RATES, demography=model)
    genomes = many_loci.on_ranks(ranks, contigs, **RATES, demography=model)
    problems = [problem for genome in genomes for problem in genome.problems.values()]
    assert len(problems) == 3
    for problem in [*problems, joined(problems, [0, 200_000, 400_000])]:
        np.testing.assert_equal(problem.demography, alone.demography)
        np.testing.assert_equal(problem.epochs, alone.epochs)
        np.testing.assert_equal(problem.haplotype_population, alone.haplotype_population)
    assert all(genome.summary["demography"] == alone.summary["demography"] for genome in genomes)


def with_epoch(**fields):
    epoch = {"start_size": 100} | fields
    return demes.Graph.fromdict(
        {"time_units": "generations", "demes": [{"name": "A", "epochs": [epoch]}]}
    )


def with_bottleneck():
    model = msprime.Demography.isolated_model([100])
    model.add_instantaneous_bottleneck(10, population=0, strength=5)
    return model


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"populations": {"ann": "A", "bo": "b"}},
            "'b', which is not a deme of --demography (is it 'B'?)",
        ),
        ({"populations": {"ann": "A"}}, "no population for 'bo'"),
        ({"populations": None}, "give --populations"),
        (
            {"populations": {"ann": "A", "bo": "root"}},
            "'bo' is from the present, but its deme 'root'",
        ),
        ({"ages": {"bo": 3000}}, "is sampled only after its start"),
        ({"demography": ANCIENT, "ages": {"ann": 299}}, "lives from 900 until 300 generations ago"),
        ({"demography": graph(("A", 100), ("B", 100))}, "can never join once they are in 'A', 'B'"),
        ({"demography": with_epoch(selfing_rate=0.5)}, "selfing is not modelled"),
        ({"demography": with_epoch(cloning_rate=0.5)}, "cloning is not modelled"),
        ({"demography": with_epoch(start_size=1e20)}, "has a size of 1e+20"),
        ({"demography": with_bottleneck()}, "InstantaneousBottleneck"),
        ({"demography": msprime.Demography.isolated_model([9], growth_rate=[1])}, "growth rate"),
        ({"demography": "((A,B),C);"}, "is a Newick tree"),
        ({"demography": "absent.yaml"}, "does not exist"),
        ({"demography": 10_000}, "must be a demes file"),
    ],
)
def test_mistakes_show_before_the_genotypes_are_read(broken, change, message):
    assert message in refusal(broken, **GIVEN | change)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[&R] ((A:1,B:1):2,\nC:3);\n", "is a Newick tree"),
        ("time size\n0 1000\n", "as --population-size"),
        ("", "is not a demes model"),
        ("time_units: generations\ndemes:\n- name: A\n", "is not a usable demes model"),
    ],
)
def test_other_files_are_refused(broken, tmp_path, text, message):
    assert message in refusal(broken, **GIVEN | {"demography": write(tmp_path / "model", text)})


def test_lineages_that_may_be_stranded_are_refused_and_others_are_not(vcf):
    rows = ("A", 100), ("B", 100)
    one_way = graph(*rows, migrations=[{"source": "A", "dest": "B", "rate": 1e-3}])
    assert read(vcf, **GIVEN | {"demography": one_way}).demography.usual[-1].tolist() == [0, 0]
    pulsed = GIVEN | {"demography": graph(*rows, pulses=[(10, "B", {"A": 0.9})])}
    assert "can never join" in refusal(vcf, **pulsed)
    problem = read(vcf, **pulsed | {"populations": {"ann": "A", "bo": "A"}})
    assert problem.demography.times.tolist() == [0]
    faint = graph(*rows, migrations=[{"demes": ["A", "B"], "rate": 1e-20}])
    assert "practically never join" in refusal(vcf, **GIVEN | {"demography": faint})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"population_size": 100}, "--population-size"),
        ({"model": "smc"}, "--model smc"),
        ({"mutation_model": "infinite-sites"}, "--mutation-model infinite-sites"),
        ({"moves": "scan"}, "--moves scan"),
        ({"init": "start.trees"}, "--init"),
    ],
)
def test_options_for_one_population_are_refused_by_name(change, message):
    Settings("in.vcf", **GIVEN, learn="recombination,mutation,errors,phase").checked()
    with pytest.raises(InputError, match=f"^{message}"):
        Settings("in.vcf", **GIVEN | change).checked()
    with pytest.raises(InputError, match=f"^{message} .* --learn demography"):
        Settings("in.vcf", **RATES | change, learn="demography").checked()


def test_population_size_points_to_demography(vcf):
    for model in (split(), msprime.Demography.from_demes(split())):
        assert "give it as --demography" in refusal(vcf, population_size=model)


@pytest.mark.parametrize("ploidy", [1, 2])
@pytest.mark.parametrize("model", [split(600_000, (3000, 1000)), split(5000, (20_000, 300))])
def test_species_and_isolates_raise_no_alarm_under_their_model(model, ploidy):
    ts = simulate(model, [(6, name, 0, ploidy) for name in "AB"], length=1e6)
    assert read(ts, **RATES, demography=model).warnings == ()


def test_inbred_lines_are_still_found():
    ts = simulate(split(), [(4, "A"), (4, "B")], length=1e6)
    tables = ts.dump_tables()
    twins = [tables.nodes.append(ts.node(u)) for u in range(0, 16, 2)]
    for u, twin in zip(range(0, 16, 2), twins, strict=True):
        tables.nodes[u] = ts.node(u).replace(flags=0, individual=-1, time=1e-6)
        tables.nodes[u + 1] = ts.node(u + 1).replace(flags=0, individual=-1)
        for child in (twin, tables.nodes.append(ts.node(u))):
            tables.edges.add_row(0, ts.sequence_length, u, child)
    tables.sort()
    warnings = read(tables.tree_sequence(), **RATES, demography=split()).warnings
    assert any("almost no heterozygotes" in text for text in warnings)


def test_a_model_far_from_the_diversity_is_warned_of():
    small = graph(("root", 500, math.inf, {}, 99), *((x, 500, 99, {"root": 1}) for x in "AB"))
    ts = simulate(split(), [(2, "A"), (2, "B")])
    genome = many_loci.genome({"c1": ts, "c2": ts}, **RATES, demography=small)
    for found in (read(ts, **RATES, demography=small), genome):
        (warning,) = [text for text in found.warnings if "diversity is" in text]
        assert "but --demography and the mutation rate imply 2.6" in warning
        assert "--population-size" not in warning
