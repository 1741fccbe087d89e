"""--learn demography from a Newick tree, or from the labels alone."""

import copy
import functools
import itertools
import json
import math

import demes
import many_loci
import msprime
import numpy as np
import pytest
from demes_graphs import ancestry, graph, split
from input_files import read, record, refusal, vcf_text, write

from arbores_ts._inputs.demography.divergence import Blocks, Sums, divergence
from arbores_ts._problem import ROUTE_BITS

LEARN = {"mutation_rate": 1.25e-8, "recombination_rate": 1e-8, "population_size": None}
LEARN |= {"learn": "demography"}
TIMES = {"AB": 2000, "CD": 6000, "root": 16_000}
FOUR = graph(
    ("root", 6000, math.inf, {}, TIMES["root"]),
    *((x, 6000, TIMES["root"], {"root": 1}, TIMES[x]) for x in ("AB", "CD")),
    *((x, 6000, TIMES[pair], {pair: 1}) for pair in ("AB", "CD") for x in pair),
)


def simulate(model, sets, seed=1, length=2e6):
    ts = ancestry(model, sets, seed, length)
    return msprime.sim_mutations(ts, LEARN["mutation_rate"], model="binary", random_seed=seed)


@functools.cache
def four(seed=1, length=2e6):
    return simulate(FOUR, [(4, name) for name in "ABCD"], seed, length)


def labelled(labels):
    return {f"tsk_{k}": label for k, label in enumerate(labels)}


def tree_of(found):
    return json.loads(json.dumps(found.summary, allow_nan=False))["demography"]["tree"]


def model_of(found):
    return demes.Graph.fromdict(found.summary["demography"]["graph"])


def said(found, words):
    return [text for text in found.warnings if words in text]


def test_the_tree_its_times_and_its_sizes_come_from_the_data():
    problem = read(four(), **LEARN)
    tree, model = tree_of(problem), model_of(problem)
    assert (tree["newick"], tree["source"]) == ("((A,B),(C,D));", "data")
    assert [x["demes"] for x in tree["splits"]] == [["A", "B"], ["C", "D"], ["C_D", "A_B"]]
    assert all(x["is_clear"] and x["support"] > 0.95 for x in tree["splits"])
    centres = dict(zip(problem.family.names, problem.family.parameters["centre"], strict=True))
    for each, true in zip(tree["splits"], TIMES.values(), strict=True):
        assert centres[each["time"]] == model[each["demes"][0]].start_time
        assert true / 2 < centres[each["time"]] < 2 * true
    assert all(3000 < deme.epochs[0].start_size < 12_000 for deme in model.demes)
    (warning,) = problem.warnings
    assert "chosen from the data, as ((A,B),(C,D));" in warning


def test_the_shape_of_the_model():
    model = model_of(read(four(), **LEARN))
    epochs = {deme.name: len(deme.epochs) for deme in model.demes}
    assert epochs == {"ancestral": 3, "C_D": 2, "A_B": 4, "A": 3, "B": 3, "C": 5, "D": 5}
    pairs = [*itertools.combinations("ABCD", 2), *(("A_B", x) for x in ("C", "D", "C_D"))]
    assert {(x.source, x.dest) for x in model.migrations} == {*pairs, *(x[::-1] for x in pairs)}
    for flow in model.migrations:
        assert flow.rate * model["A_B"].start_time == pytest.approx(0.002, rel=0.05)


def test_the_divergence_is_tskits():
    ts = four()
    sets = np.arange(32).reshape(4, 8)
    sums = Sums(Blocks.of([ts.num_sites], [0.02], 1e4), np.arange(32) // 8, np.full(32, -1))
    sums.add(0, ts.genotype_matrix())
    found = divergence(sums, 0.5, np.zeros(32))
    pairs = [*itertools.product(range(4), repeat=2)]
    expected = ts.divergence(sets, pairs, span_normalise=False).reshape(4, 4)
    np.testing.assert_allclose(found.times[0], expected, rtol=1e-6)
    f2 = ts.f2(sets, [(0, 3)], span_normalise=False)
    np.testing.assert_allclose(found.net[0, 0, 3], f2, rtol=1e-6)


def test_missing_calls_and_unknown_phase_leave_the_guess_much_as_it_was(tmp_path):
    ts, rng = four(), np.random.default_rng(1)
    missing = np.repeat(rng.random((ts.num_sites, 16)) < [0.6] * 4 + [0.1] * 12, 2, axis=1)
    text = ts.as_vcf(site_mask=ts.sites_position < 1, sample_mask=lambda x: missing[x.site.id])
    vcf = write(tmp_path / "in.vcf", text.replace("|", "/"))
    found = read(vcf, **LEARN, populations=labelled(np.repeat([*"ABCD"], 4)), unphased="sample")
    whole = model_of(read(ts, **LEARN))
    for name in ("A", "C", "A_B"):
        assert model_of(found)[name].start_time == pytest.approx(whole[name].start_time, rel=0.25)


def test_an_ancient_population_is_placed_by_its_splits_and_not_by_its_short_branch():
    ts = simulate(FOUR, [(4, "A"), (4, "B"), (4, "C", 5500), (4, "D", 5500)])
    problem = read(ts, **LEARN)
    assert tree_of(problem)["newick"] == "((A,B),(C,D));"
    assert 5500 < model_of(problem)["C"].start_time < 9000
    assert model_of(problem)["A_B"].start_time == pytest.approx(TIMES["root"], rel=0.3)


@pytest.mark.parametrize("age", [0, 3000])
def test_one_population_under_two_labels_shows_no_split(age):
    for seed in range(1, 6):
        ts = simulate(graph(("A", 5000)), [(6, "A"), (6, "A", age)], seed)
        problem = read(ts, **LEARN, populations=labelled("X" * 6 + "Y" * 6))
        (found,) = tree_of(problem)["splits"]
        assert found == {"demes": ["X", "Y"], "time": "time.X", "support": None, "is_clear": False}
        assert said(problem, "no split between 'X' and 'Y'")
        assert age < model_of(problem)["X"].start_time < 1.25 * age + 1000


def test_random_cuts_seldom_show_a_split_and_a_young_split_does():
    """By the bootstrap alone, about one cut in seven would."""
    rng, clear = np.random.default_rng(1), 0
    for seed in range(1, 11):
        ts = simulate(graph(("A", 10_000)), [(12, "A")], seed, 1e6)
        for _ in range(10):
            labels = labelled(rng.permutation([*"XY"] * 6))
            clear += tree_of(read(ts, **LEARN, populations=labels))["splits"][0]["is_clear"]
    assert clear <= 5
    young = simulate(split(800), [(8, "A"), (8, "B")])
    assert tree_of(read(young, **LEARN))["splits"][0]["is_clear"]


def test_a_wrong_label_does_not_hide_a_deep_split():
    ts = simulate(split(20_000), [(5, "A"), (5, "B")], length=3e6)
    (found,) = tree_of(read(ts, **LEARN, populations=labelled("AAAABBBBBB")))["splits"]
    assert found["is_clear"]


def test_a_population_may_be_one_haplotype():
    ts = simulate(FOUR, [(4, "A"), (1, "B", 0, 1), (1, "C", 0, 1)])
    assert tree_of(read(ts, **LEARN))["newick"] == "((A,B),C);"
    alone = read(ts.simplify([8, 9]), **LEARN)
    assert not tree_of(alone)["splits"][0]["is_clear"]


def test_contigs_give_one_model_on_any_ranks():
    contigs = {f"c{seed}": four(seed, 2e5) for seed in range(1, 8)}
    expected = many_loci.genome(contigs, **LEARN)
    assert tree_of(expected)["newick"] == "((A,B),(C,D));"
    assert TIMES["root"] / 2 < model_of(expected)["A_B"].start_time < 2 * TIMES["root"]
    for ranks in (2, 3):
        for part in many_loci.on_ranks(ranks, contigs, **LEARN):
            assert part.summary == expected.summary and part.warnings == expected.warnings


def test_the_loci_of_a_regions_file_are_blocks(tmp_path):
    ts = four()
    vcf = write(tmp_path / "in.vcf", ts.as_vcf(site_mask=ts.sites_position < 1))
    rows = [("1", left, left + 10_000) for left in range(0, 2_000_000, 50_000)]
    given = {"regions_file": many_loci.bed(tmp_path / "loci.bed", *rows, ("1", 20_000, 20_001))}
    tree = tree_of(many_loci.genome(vcf, **LEARN, **given, populations=labelled("X" * 8 + "Y" * 8)))
    assert tree["blocks"] == len(rows) and tree["splits"][0]["is_clear"]


def test_a_resumed_run_keeps_its_model_unless_the_tree_is_another():
    earlier = copy.deepcopy(read(four(), **LEARN).summary)
    earlier["demography"]["graph"]["demes"][0]["epochs"][0].update(start_size=77, end_size=77)
    earlier = json.loads(json.dumps(earlier))
    kept = many_loci.genome(four(), **LEARN, earlier=earlier)
    assert kept.summary["demography"]["graph"] == earlier["demography"]["graph"]
    other = many_loci.genome(four(), **LEARN, earlier=earlier, demography="(((A,B),C),D);")
    assert model_of(other).demes[0].epochs[0].start_size != 77


def test_labels_need_not_be_the_names_of_demes():
    labels = ["São Tomé", "1KG", "São_Tomé", "it's (x)"]
    given = {"populations": labelled(np.repeat(labels, 4))}
    problem = read(four(), **LEARN, **given)
    names = [problem.population_names[k] for k in problem.haplotype_population[::8]]
    assert names == labels
    tree = tree_of(problem)
    assert tree["labels"] == dict(
        zip(["São_Tomé_2", "pop_1KG", "São_Tomé", "it_s_x"], labels, strict=True)
    )
    assert said(problem, "'1KG' is pop_1KG")
    again = read(four(), **LEARN, **given, demography=tree["newick"])
    model_of(again).assert_close(model_of(problem))


@pytest.mark.parametrize("count", [11, 12, 16])
def test_many_populations_get_the_epochs_that_fit(count):
    labels = labelled(f"P{k % count}" for k in range(16))
    problem = read(four(1, 2e5), **LEARN, populations=labels)
    bits = problem.demography.route_bits(problem.haplotype_population, np.zeros(32)).sum()
    assert ROUTE_BITS - 3 <= bits <= ROUTE_BITS


SPELLINGS = [
    "((A,B),(C,D));",
    "((D,C),(B,A))",
    "[&R] ((A:1,B:1)95:2,(C:2,D:2)0.9/88:1):0.0;\n",
    "(('A'[&rate=1],\"B\"),\r\n\t(C , ‘D’) [note]\n);\n\n",
    "# made by hand\n(((A,B)),((C),D));",
    "((A:1e-3,B:2E-3):1e-2,(C:-0.1,D:0):1e-3);",
]


@pytest.mark.parametrize("text", SPELLINGS)
def test_a_tree_as_people_write_it(text, tmp_path):
    expected = model_of(read(four(), **LEARN))
    for form in (text, write(tmp_path / "tree", text.encode("utf-16"))):
        problem = read(four(), **LEARN, demography=form)
        model_of(problem).assert_close(expected)
        assert tree_of(problem)["source"] == "given" and not problem.warnings


@pytest.mark.parametrize(
    ("text", "order"),
    [
        ("((A:3,B:3):1,(C:1,D:1):3);", [["C", "D"], ["A", "B"], ["A_B", "C_D"]]),
        ("((A:1,B:1):1,(C:1,D:1):1);", [["A", "B"], ["C", "D"], ["C_D", "A_B"]]),
        ("((A:3,B:3),(C:1,D:1):3);", [["A", "B"], ["C", "D"], ["C_D", "A_B"]]),
        ("((A,B)west,(C,D)'far east')all;", [["A", "B"], ["C", "D"], ["far_east", "west"]]),
        ("((A,B),C,D);", [["A", "B"], ["A_B", "C", "D"]]),
        ("(((A:1,B:1):0,C:1):1,D:2);", [["A", "B", "C"], ["A_B_C", "D"]]),
    ],
)
def test_the_order_of_the_splits(text, order):
    problem = read(four(), **LEARN, demography=text)
    assert [x["demes"] for x in tree_of(problem)["splits"]] == order
    times = [{model_of(problem)[name].start_time for name in names} for names in order]
    assert all(len(x) == 1 for x in times) and np.all(np.diff([*map(min, times)]) > 0)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("(((A,B),(C,(D,E))),F);", "no samples from 'E', 'F'"),
        ("((A:1,B:1):1,C:1,D:1);", "if the tree is unrooted"),
        ("((A,C),(B,D));", "speaks against the tree of --demography, and for ((A,B),(C,D));"),
    ],
)
def test_a_doubtful_tree_is_used_with_a_warning(text, words):
    problem = read(four(), **LEARN, demography=text)
    assert said(problem, words) and not {"E", "F"} & {*problem.population_names}


def test_an_underscore_in_a_tip_is_a_space():
    labels = labelled(["far west"] * 8 + ["east"] * 8)
    problem = read(four(), **LEARN, populations=labels, demography="(far_west,east);")
    assert tree_of(problem)["newick"] == "(east,'far west');"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"demography": "(A,B);", "learn": None}, "give --learn demography"),
        ({"demography": "(A,B);", "learn": "size"}, "give --learn demography"),
        ({"demography": "(A,b);"}, "'B' is not a tip of --demography (is it 'b'?)"),
        ({"demography": "((A,C)B,D);"}, "'B' is not a tip"),
        ({"demography": "((A,B),A);"}, "'A' at several tips"),
        ({"demography": "(A,B,);"}, "a tip without a name"),
        ({"demography": "(A,B);(B,A);"}, "has 2 trees"),
        *(
            ({"demography": text}, "is not a usable Newick tree")
            for text in (
                *("((A,B);", "(A,B));", "(A B,C);", "(A:x,B);", "(A,'B);", "(A:nan,B);", "("),
                *("(C(A,B),D);", "((A,C)(B,D));", "(A,B)(C,D);", "(A:1 C:2,B);", "(A:1 2,B);"),
            )
        ),
        ({"populations": None}, "use --learn size"),
        ({"populations": {"ann": "A", "bo": "A"}}, "are of 'A'; give them in --populations, or"),
        ({"populations": {"ann": "A"}}, "no population for 'bo'"),
    ],
)
def test_mistakes_show_before_the_genotypes_are_read(tmp_path, change, message):
    broken = write(tmp_path / "broken.vcf", vcf_text([record(900), record(10)]))
    assert message in refusal(broken, **LEARN | {"populations": {"ann": "A", "bo": "B"}} | change)


def test_what_cannot_give_a_model_is_refused(tmp_path):
    labels = {"populations": {"ann": "A", "bo": "B"}}
    for calls, message in [
        (("0|0 0|0", "0|0 0|0"), "without variants"),
        (("0|1 .|.", ".|. 1|0"), "no site is called in both 'A' and 'B'"),
    ]:
        vcf = write(tmp_path / "in.vcf", vcf_text(map(record, (10, 900), calls)))
        assert message in refusal(vcf, **LEARN, **labels)
    nexus = write(tmp_path / "tree.nex", "#NEXUS\nbegin trees;\ntree t = (A,B);\nend;\n")
    assert "export its tree as Newick" in refusal(vcf, **LEARN, **labels, demography=nexus)
    crowd = simulate(split(), [(17, "A")], length=1e3)
    assert "takes up to 16" in refusal(crowd, **LEARN, populations=labelled(map(str, range(17))))


@pytest.mark.parametrize(("size", "is_warned"), [(1500, False), (300, True)])
def test_learned_sizes_may_be_further_from_the_diversity(size, is_warned):
    ts = simulate(graph(("A", 6000)), [(4, "A")])
    given = LEARN | {"demography": graph(("A", size))}
    assert bool(said(read(ts, **given), "the centres of the demography's priors")) == is_warned
    assert said(read(ts, **given | {"learn": None}), "the data's diversity is")
