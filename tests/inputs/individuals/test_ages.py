"""Ages of ancient individuals, from tables, dictionaries and tree sequences."""

import msprime
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from input_files import one_of, read, record, refusal, saved, seeded, simulate, vcf_text, write

from arbores_ts._errors import InputError

NAMES = ["ann", "bo", "cy"]
EXPECTED = [0, 0, 40, 40, 1500, 1500]


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    text = vcf_text([record(x, "0|1 0|0 1|0") for x in (1, 900, 3000)], " ".join(NAMES))
    return write(tmp_path_factory.mktemp("ages") / "data.vcf", text)


def table(data, text):
    return write(data.with_name("ages"), text)


@pytest.mark.parametrize(
    "text",
    [
        "sample\tgenerations\nann\t0\nbo\t40\ncy\t1500",
        "#IID age_gen\ncy 1.5e3\nbo 40\nbo 40.0",
        '"","id","pop","Age (generations)"\n"1","bo","GBR",40\n"2","cy","FIN",1500',
        '"sample" "generations"\n"1" "bo" 40\n"2" "cy" 1500',
        '"generations"\n"bo" 40\n"cy" 1500',
        "\tsample\tlat\tgenerations\n0\tbo\t51.5\t40\n1\tcy\t60.2\t1500",
        "Ages, in years\n\ngenerations;years;name\n40,0;9;bo\n1500;9;cy\n;;\nFrom: Lee",
        "sample age in generations\n# ancient samples\nbo 40 # a tooth\ncy 1500",
        "sample,generations\nbo,40\nsample,generations\ncy,1500",
        "sample\tgenerations\nbo\t40.0\ncy\t1,500",
        "sample\tgenerations\nbo\t40.000\ncy\t1500.000",
        "bo 40 generations\ncy 1500gen",
        "sample,age,unit\nbo,40,generations\ncy,1500,generations",
        "sample\tgenerations\tgeneration_time\tage_sd\nbo\t40\t29\t3\ncy\t1 500\t29\t3",
    ],
)
@pytest.mark.parametrize("generation_time", [None, 25])
def test_tables_in_generations(data, text, generation_time):
    problem = read(data, ages=table(data, text), generation_time=generation_time)
    assert problem.ages.tolist() == EXPECTED
    assert not problem.warnings
    assert (problem.summary["ancient_haplotypes"], problem.summary["oldest_age"]) == (4, 1500)


@pytest.mark.parametrize(
    "text",
    [
        "sample\tyears\nbo\t1,000\ncy\t37,500",
        "sample,Date (cal BP)\nbo,1000\ncy,37500",
        "sample age (years)\nbo 1000\ncy 37500",
        "sample\tage_kyr\nbo\t1\ncy\t37.5",
        "sample;ka BP\nbo;1\ncy;37,5",
        "sample\tMya\nbo\t0.001\ncy\t0.0375",
        "sample\tage\tyears_ago\nbo\t61\t1000\ncy\t35\t37500",
        "ann\t0\nbo\t1000 BP\ncy\t37.5 kya",
        "# ages in ka BP\nbo 1\ncy 37.5",
    ],
)
def test_years_need_a_generation_time(data, text):
    assert "--generation-time" in refusal(data, ages=table(data, text))
    assert read(data, ages=table(data, text), generation_time=25).ages.tolist() == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        "bo 40\ncy 1500",
        "sample,age\nbo,40\ncy,1500",
        ",0\nbo,40\ncy,1500",
        '"","V1","V2"\n"1","bo",40\n"2","cy",1500',
        "bo GBR 40\ncy FIN 1500",
        "40\tbo\n1500\tcy",
    ],
)
def test_a_table_without_a_unit_is_never_read_in_silence(data, text):
    plain = read(data, ages=table(data, text))
    assert plain.ages.tolist() == EXPECTED
    assert "'cy' is taken to be 1,500 generations old" in plain.warnings[0]
    years = read(data, ages=table(data, text), generation_time=10)
    assert years.ages.tolist() == [age / 10 for age in EXPECTED]
    assert "'cy' is taken to be 1,500 years old" in years.warnings[0]


@pytest.mark.parametrize(
    "text, words",
    [
        *(
            (f"sample\t{title}\nbo\t40", repr(title))
            for title in ("year", "date", "age (days)", "years BCE", "14C years BP", "возраст")
            + ("age at death (years)", "log10 generations", "years (x1000)", "latitude")
        ),
        ("who when\nbo 40", "'when'"),
        ("sample age in days\nbo 40", "unit unclear"),
        ("# 29 years in each of the generations\nbo 40", "unit unclear"),
        ("bo 40 BC", "'BC'"),
        ("bo\t40-60", "'-60'"),
        ("bo 40 kya\ncy 1500", "'cy' has no unit"),
        ("sample\tyears\nbo\t40 kya", "not that of the header"),
        ("sample,years,kya\nbo,1000,2", "several columns"),
        ("bo 40 51.5", "several columns"),
        ("sample,years\nbo,1,500\ncy,3", "only 2 columns"),
        ("bo\t1.500", "two ways"),
        ("bo\t1,500", "two ways"),
        ("Bo 40\ncy 1500", "line 1, names 'Bo'"),
        ("sample age\nbo 40\ndi 9", "line 3, names 'di'"),
        ("bo\t40\ndi\t~9", "line 2, names 'di'"),
        ("di 9\ned 3", "'di', 'ed'"),
        ("bo -40", "'bo' the age -40"),
        ("bo 1e999", "'bo' the age inf"),
        ("bo NA\ncy 3", "'bo' has the age 'NA'"),
        ("sample,age,pop\nbo,,GBR", "'bo' has no age"),
        ("bo 40\nbo 41", "line 2, gives 'bo' a second"),
        ("sample\tgenerations\n", "no rows"),
    ],
)
def test_what_is_unclear_is_refused_by_name(data, text, words):
    assert words in refusal(data, ages=table(data, text), generation_time=25)


def test_those_left_out_need_no_age(data):
    ages = table(data, "sample generations\nann NA\nbo 40\ncy 1500")
    assert read(data, ages=ages, samples="cy,bo", haploid="bo").ages.tolist() == [1500, 1500, 40]
    modern = read(data, ages={"cy": 1500, "bo": 0}, samples="^cy")
    assert modern.ages is None and modern.summary["ancient_haplotypes"] == 0


def test_a_dictionary(data):
    assert read(data, ages={"bo": 40, "cy": np.float32(1500)}).ages.tolist() == EXPECTED
    years = {"ages": {"bo": 1000, "cy": 37_500}, "generation_time": 25}
    problem = read(data, **years)
    assert problem.ages.tolist() == EXPECTED and not problem.warnings
    sizes = table(data, "years size\n0 10000")
    assert "as well as" in read(data, population_size=sizes, **years).warnings[0]
    for ages in ({"di": 1}, {"bo": -1}, {"bo": None}, {"bo": np.nan}, {"bo": "1,500"}):
        assert repr(*ages) in refusal(data, ages=ages)


@seeded
@given(st.data(), st.dictionaries(one_of(*NAMES), st.integers(1, 10**6), min_size=1))
def test_any_spelling_of_a_table(data, draws, ages):
    draw = draws.draw
    title, factor = draw(one_of(("generations", 1), ("Age_Gen", 1), ("years", 20), ("yBP", 20)))
    columns = {
        draw(one_of("sample", "IID", "Individual")): list(ages),
        title: [draw(one_of("{}", "{}.0", "{:e}")).format(a) for a in ages.values()],
        "latitude": ["51.5"] * len(ages),
    }
    columns[title] = [f"{float(a) * factor:.10g}" if factor > 1 else a for a in columns[title]]
    order = draw(st.permutations(list(columns)))
    rows = [order, *zip(*map(columns.get, order), strict=True)]
    if draw(st.booleans()):
        rows[1:] = [[i, *row] for i, row in enumerate(rows[1:])]
    text = draw(saved(rows, ("\t", " ", ",", ";")))
    problem = read(data, ages=table(data, text), generation_time=20)
    assert problem.ages.tolist() == [ages.get(name, 0) for name in NAMES for _ in range(2)]


WORDS = [*NAMES, *'sample age years ka unit 0 40 1,500 -1 NA # " é'.split(), *"\t\t,; \n\n\n"]


@seeded
@given(st.lists(st.lists(one_of(*WORDS), max_size=14).map("".join), min_size=5, max_size=5))
def test_any_text_gives_ages_or_one_line(data, texts):
    for text in texts:
        try:
            ages = read(data, ages=table(data, text), generation_time=25).ages
        except InputError as error:
            assert "\n" not in str(error)
        else:
            assert ages is None or (ages.min() >= 0 and (ages[::2] == ages[1::2]).all())


def dated(time_units="generations", times=None):
    ts = simulate([msprime.SampleSet(1, time=t) for t in (0, 40, 1500)])
    tables = ts.dump_tables()
    tables.time_units = time_units
    if times is not None:
        tables.nodes.time = np.append(times, ts.nodes_time[6:])
    return tables.tree_sequence()


def test_a_tree_sequence_brings_its_times():
    assert read(dated(), generation_time=25).ages.tolist() == EXPECTED
    assert read(dated(), samples="tsk_2,tsk_0").ages.tolist() == [1500, 1500, 0, 0]
    assert read(dated("years"), generation_time=0.5).ages.tolist() == [2 * a for a in EXPECTED]
    assert "--generation-time" in refusal(dated("years"))
    for unit in ("unknown", "ticks", "uncalibrated", ""):
        assert f"{unit!r}; give their ages with --ages" in refusal(dated(unit))
        assert read(dated(unit, [0] * 6)).ages is None
    assert "'tsk_1' at different times" in refusal(dated(times=[0, 0, 40, 30, 0, 0]))
    assert "'tsk_0' at the time -5" in refusal(dated(times=[-5, -5, 0, 0, 0, 0]))
    assert read(dated("ticks"), edition=1).ages is None


def test_ages_take_the_place_of_a_tree_sequences_times():
    problem = read(dated("ticks"), ages={"tsk_1": 7})
    assert problem.ages.tolist() == [0, 0, 7, 7, 0, 0]
    assert "'tsk_2', which it does not list" in problem.warnings[0]


@pytest.mark.parametrize("missing", [0, 0.7])
def test_the_size_from_diversity_allows_for_ages(tmp_path, missing):
    sets = [msprime.SampleSet(3), msprime.SampleSet(3, time=60_000)]
    ts = simulate(sets, length=3_000_000, rate=1e-8)
    lost = np.random.default_rng(1).random((ts.num_sites, 1)) < missing * (np.arange(12) >= 6)
    text = ts.as_vcf(contig_id="chr1", sample_mask=lambda variant: lost[variant.site.id])
    path, ages = write(tmp_path / "vcf", text), {f"tsk_{i}": 60_000 for i in (3, 4, 5)}
    problem = read(path, ages=ages, population_size=None)
    assert problem.summary["population_size"] == pytest.approx(10_000, rel=0.12)
    assert not problem.warnings
    too_old = dict.fromkeys(ages, 29 * 60_000)
    assert "unit of the ages" in refusal(path, ages=too_old, population_size=None)
