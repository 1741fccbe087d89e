"""Each export is read back by the library that it is for, or by the rules of its reader."""

import cyvcf2
import demes
import msprime
import numpy as np
import pytest
from fake_runs import LEFT, RIGHT, SITES, draw, draws, swapped, write_run

import arbores_ts
from arbores_ts import InputError
from arbores_ts._analysis.export.consensus import _phase
from arbores_ts._cli import command

pytestmark = pytest.mark.filterwarnings("ignore::arbores_ts.InputWarning")
QUICK = {"mutation_rate": 1e-6, "burn_in": 3, "thin": 1, "seed": 1, "threads": 1}
RATES = {"recombination_rate": 1e-7, "population_size": 1000}


def export(run, kind, out, *words):
    words = ["export", run, "--format", kind, "--out", out, *words]
    command.main([*map(str, words)], standalone_mode=False)
    return out


def read_vcf(path):
    """The names, and for each position its alleles, GT, GP and PP."""
    cyvcf2.cyvcf2.set_htslib_log_level(3)  # Warnings go to standard error.
    reader = cyvcf2.VCF(str(path))
    return reader.samples, {
        (v.CHROM, v.POS): (
            [v.REF, *v.ALT],
            ["|".join([v.REF, *v.ALT][a] for a in call[:-1] if a >= 0) for call in v.genotypes],
            v.format("GP").copy(),
            v.format("PP")[:, 0].copy(),
        )
        for v in reader
    }


INPUT = """\
##fileformat=VCFv4.2
#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT ann =bö cy dan
chr7 100 . A G . . AA=G GT 0|1 0/1 1 0|0
chr7 200 . C T . . . GT 1|1 1/1 0 ./.
chr7 300 . G A,T . . . GT 2|1 1/1 2 1|2
chr7 400 . T C . . . GT 1|1 1/1 1 1|1
chr7 500 . T . . . . GT 0|0 ./. 0 0|0
chr7 600 . C CAT,G . . . GT 0|0 0/0 0 0|0
chr7 700 . T A . . . GT 1|0 0/1 0 0|1
""".replace(" ", "\t")


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    folder = tmp_path_factory.mktemp("real")
    (folder / "in.vcf").write_text(INPUT, encoding="utf-8")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        arbores_ts.sample("in.vcf", out="run", num_samples=20, **QUICK, **RATES)
    return folder / "run"


@pytest.mark.parametrize("name", ["out.vcf", "out.vcf.gz", "out.bcf"])
def test_the_vcf_has_the_inputs_names_alleles_and_calls(real, tmp_path, capfd, name):
    names, records = read_vcf(export(real, "vcf", tmp_path / name))
    assert capfd.readouterr().err == f"Wrote {tmp_path / name}\n"
    assert (tmp_path / name).read_bytes().startswith(b"##" if name == "out.vcf" else b"\x1f\x8b")
    assert names == ["ann", "=bö", "cy", "dan"]
    assert {key: "".join(record[0]) for key, record in records.items()} == {
        ("chr7", x): alleles
        for x, alleles in {100: "AG", 200: "CT", 300: "GAT", 400: "TC", 700: "TA"}.items()
    } | {key: "CG" for key in records if key[1] == 600}
    calls = {x: record[1] for (_, x), record in records.items() if x != 600}
    assert [row[0] for row in calls.values()] == ["A|G", "T|T", "T|A", "C|C", "A|T"]
    assert [row[2] for row in calls.values()] == ["G", "C", "T", "C", "T"]
    assert records["chr7", 300][2][0].tolist() == [0, 0, 0, 0, 1, 0]
    assert records["chr7", 300][2][2, :3].tolist() == [0, 0, 1]

    states = [{v.site.position: v.states() for v in ts.variants()} for ts in arbores_ts.load(real)]
    copies = [np.sum(each[200][5:] == "T") for each in states]
    assert records["chr7", 200][2][3] == pytest.approx(np.bincount(copies, minlength=3) / 20)
    together = np.mean([(each[100][2] == "G") == (each[700][2] == "A") for each in states])
    written = (calls[100][1] == "G|A") == (calls[700][1] == "A|T")
    support = records["chr7", 700][3]
    assert support[1] == pytest.approx(together if written else 1 - together) and support[1] >= 0.5
    assert support[0] == 1 and np.isnan(records["chr7", 100][3]).all()


def test_the_input_says_which_allele_is_the_reference(real, tmp_path, capfd):
    out, data, moved = tmp_path / "out.vcf", real.with_name("in.vcf"), tmp_path / "moved.vcf"
    with pytest.raises(InputError, match="is the run's input"):
        export(real, "vcf", data)
    data.rename(moved)
    try:
        assert read_vcf(export(real, "vcf", out))[1]["chr7", 100][0] == ["G", "A"]
        assert "REF is the ancestral allele" in capfd.readouterr().err
        assert read_vcf(export(real, "vcf", out, "--input", moved))[1]["chr7", 100][0] == ["A", "G"]
    finally:
        moved.rename(data)
    moved.write_text(INPUT.replace("\t700\t", "\t701\t"), encoding="utf-8")
    with pytest.raises(InputError, match="position 700, so it is not the one"):
        export(real, "vcf", out, "--input", moved)


def test_phase_survives_draws_that_name_the_haplotypes_the_other_way(tmp_path):
    ts = draw(3)
    mixed = np.flatnonzero(np.diff(ts.genotype_matrix()[:, :2]))
    switched = swapped(ts, 0, SITES[mixed[1]])
    run = write_run(tmp_path / "run", [[ts, swapped(ts, 0), swapped(ts, 0), ts, switched]])
    records = list(read_vcf(export(run, "vcf", tmp_path / "out.vcf"))[1].values())
    truth = ["|".join(v.states()[:2]) for v in ts.variants()]
    assert [record[1][0] for record in records] in (truth, [call[::-1] for call in truth])
    assert [records[i][3][0] for i in mixed[1:]] == pytest.approx([0.8] + [1] * (len(mixed) - 2))


def test_given_phase_outweighs_the_votes_between():
    # Each two neighbours lean one way, and together they would turn the last one over.
    signs = np.array([[1, 1, 1], [1, 1, -1], [1, -1, -1], [-1, -1, -1], [1, 1, 1]], np.int8)
    order, support = _phase(signs)
    assert order.tolist() == [1, 1, 1, -1, 1]
    assert support[1:] == pytest.approx([2 / 3, 2 / 3, 1 / 3, 1])


def test_a_name_that_would_break_the_line_is_refused(tmp_path):
    run = write_run(tmp_path / "run", [draws(1, people=("a\tb", "c"), places=())])
    with pytest.raises(InputError, match=r"sample name 'a\\tb'"):
        export(run, "vcf", tmp_path / "out.vcf")
    assert not (tmp_path / "out.vcf").exists()


def read_clues(path):
    """The ages of ancient carriers and of others, and each draw's two lists of times."""
    lines = path.read_text().splitlines()
    ages = [[], []]
    if "," not in lines[0]:
        ages = [[float(x) for x in line.split(";") if line] for line in lines[:2]]
        del lines[:2]
    times = [[float(x) for x in line.split(",")] for line in lines]
    return ages, list(zip(times[::2], times[1::2], strict=True))


@pytest.mark.parametrize("ages", [(0, 0, 0), (0, 40, 500)])
def test_clues_gets_the_times_of_each_class(tmp_path, ages):
    ts, kinds = draw(5, ages=ages), set()
    run = write_run(tmp_path / "run", [[ts], [ts]])
    for variant in ts.variants():
        x, carried = int(variant.site.position), variant.genotypes == 1
        kinds.add(int(carried.sum()))
        if carried.sum() == 5:
            with pytest.raises(InputError, match="2 have only one haplotype with the ancestral"):
                export(run, "clues", tmp_path / "times", "--position", x)
            continue
        ancient, times = read_clues(export(run, "clues", tmp_path / "times", "--position", x))
        leaves, tree = np.repeat(ages, 2), ts.at(x)
        assert ancient == [[age for age in leaves[side] if age] for side in (carried, ~carried)]
        assert len(times) == 2
        derived, ancestral = times[0]
        carriers = np.flatnonzero(carried)
        within = {tree.tmrca(a, b) for a in carriers for b in carriers if a != b}
        joins = min(tree.tmrca(carriers[0], other) for other in np.flatnonzero(~carried))
        assert derived == [*sorted(within), joins]
        every = {tree.time(node) for node in tree.nodes() if node >= 6}
        assert ancestral == sorted(every - {*derived})
    assert 1 in kinds and len(kinds) > 2


def test_clues_says_which_draws_it_leaves_out(tmp_path, capfd):
    ts = draw(5)
    site = int(np.flatnonzero(ts.genotype_matrix().sum(axis=1) == 2)[0])
    turned, twice = ts.dump_tables(), ts.dump_tables()
    turned.sites[site] = turned.sites[site].replace(ancestral_state="G")
    turned.mutations[site] = turned.mutations[site].replace(derived_state="A")
    other = int(np.flatnonzero(ts.genotype_matrix()[site] == 0)[0])
    twice.mutations.add_row(site, other, "G", time=0)
    twice.sort()
    run = write_run(tmp_path / "run", [[turned.tree_sequence(), ts, twice.tree_sequence(), ts]])
    out = export(run, "clues", tmp_path / "times", "--position", SITES[site])
    assert len(read_clues(out)[1]) == 2
    said = capfd.readouterr().err
    assert "1 have several mutations there, and 1 have 'G' as the ancestral allele" in said
    assert "2 of 4 draws; the derived allele is 'G', at a frequency of 0.3333" in said


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    factors = np.array([[[0.5], [1.0], [4.5]]])
    arrays = {
        "size_times": np.array([0, 120.5, 3000]),
        "size": factors * [2e5, 800, 1500],
        "recombination_positions": np.array([0, LEFT, 1000, 1200, RIGHT]),
        "recombination_rate": factors * [np.nan, 1e-9, 3e-7, 1e-8],
    }
    return write_run(tmp_path_factory.mktemp("learned") / "run", [draws(3)], arrays=arrays)


@pytest.mark.parametrize("suffix", ["", ".gz"])
def test_the_history_and_the_map_load_and_go_back_into_sample(learned, tmp_path, suffix):
    sizes = export(learned, "demes", tmp_path / "sizes.yaml")
    graph = demes.load(sizes)
    history = msprime.Demography.from_demes(graph).debug()
    assert history.population_size_trajectory([0, 120, 121, 1e5]).ravel() == pytest.approx(
        [2e5, 2e5, 800, 1500]
    )
    assert graph.metadata["lower"][0] < 1500 < graph.metadata["upper"][0]
    rates = export(learned, "map", tmp_path / f"map.txt{suffix}")
    rate_map = msprime.RateMap.read_hapmap(rates)
    assert rate_map.position.tolist() == [0, LEFT, 1000, 1200, RIGHT]
    assert rate_map.rate == pytest.approx([np.nan, 2e-9, 6e-7, 2e-8], nan_ok=True, abs=0, rel=1e-9)

    (tmp_path / "in.vcf").write_text(draw(1).as_vcf(contig_id="chr1"))
    again = arbores_ts.sample(
        tmp_path / "in.vcf",
        region=f"chr1:{LEFT}-{RIGHT - 1}",
        population_size=sizes,
        recombination_rate=rates,
        num_samples=1,
        **QUICK,
    )._run
    assert again.record.input["epochs"] == [[0, 2e5, 0], [120.5, 800, 0], [3000, 1500, 0]]
    assert again.rates.recombination_position.tolist() == [LEFT, 1000, 1200, RIGHT]
    assert again.rates.recombination_rate.tolist() == [2e-9, 6e-7, 2e-8]
    assert not any("recombination-rate" in warning for warning in again.record.warnings)


@pytest.mark.parametrize(
    "words, message",
    [
        (["demes"], "--learn size"),
        (["map"], "--learn recombination"),
        (["clues"], "give its --position"),
        (["clues", "--position", 150], "such as 100 and 200"),
        (["clues", "--position", 400], "have no variation there"),
        (["vcf", "--position", 100], "is for --format clues"),
        (["map", "--input", "in.vcf"], "for --format vcf"),
    ],
)
def test_what_cannot_be_exported_names_the_option(real, tmp_path, words, message):
    with pytest.raises(InputError, match=message):
        export(real, words[0], tmp_path / "out", *words[1:])
    assert not list(tmp_path.iterdir())
