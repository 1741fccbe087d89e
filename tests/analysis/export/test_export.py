"""Each export is read back by the library that it is for, or by the rules of its reader."""

import shutil
from pathlib import Path

import cyvcf2
import demes
import harness
import msprime
import numpy as np
import pytest
import tskit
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
chr7 100 rs1;rs2 A G . . AA=G GT 0|1 0/1 1 0|0
chr7 200 . C T . . . GT 1|1 1/1 0 ./.
chr7 300 . G A,T . . . GT 2|1 1/1 2 1|2
chr7 400 . T C . . . GT 1|1 1/1 1 1|1
chr7 500 . T . . . . GT 0|0 ./. 0 0|0
chr7 600 . C CAT,G . . . GT 0|0 0/0 0 0|0
chr7 700 rs7 T A . . . GT 1|0 0/1 0 0|1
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


def test_the_draws_name_the_variants_without_the_input(real, tmp_path):
    data, moved = real.with_name("in.vcf"), tmp_path / "moved.vcf"
    with pytest.raises(InputError, match="the run's input"):
        export(real, "vcf", data)
    data.rename(moved)
    try:
        text = export(real, "vcf", tmp_path / "out.vcf").read_text()
    finally:
        moved.rename(data)
    assert "chr7\t100\trs1;rs2\tA\tG\t.\t.\t.\t" in text and "chr7\t200\t.\tC\tT\t" in text
    assert export(real, "vcf", tmp_path / "given.vcf", "--input", data).read_text() == text
    moved.write_text(INPUT.replace("\t700\t", "\t701\t"), encoding="utf-8")
    with pytest.raises(InputError, match="position 700, so it is not the one"):
        export(real, "vcf", tmp_path / "out.vcf", "--input", moved)


def test_older_draws_take_the_reference_allele_from_the_input(tmp_path, capfd):
    copy = shutil.copytree(Path(__file__).parents[2] / "run/format_2", tmp_path / "copy")
    given = [(v.POS, v.REF, v.ALT, None) for v in cyvcf2.VCF(copy / "input.vcf")]

    def exported(*words):
        out = export(copy / "run", "vcf", tmp_path / "out.vcf", *words)
        return [(v.POS, v.REF, v.ALT, v.INFO.get("PR")) for v in cyvcf2.VCF(out)]

    assert exported() == given
    moved = (copy / "input.vcf").rename(tmp_path / "moved.vcf")
    assert all(record[3] for record in exported())
    assert "REF is the ancestral allele" in capfd.readouterr().err
    assert exported("--input", moved) == given


def test_the_first_allele_of_a_haps_file_is_a_provisional_reference(tmp_path, capfd):
    (tmp_path / "in.haps").write_text("1 a 100 G A 0 1 1 1\n1 b 200 C T 0 0 1 0\n")
    (tmp_path / "in.sample").write_text("ID_1 ID_2 missing\n0 0 0\nann ann 0\nbob bob 0\n")
    rows = ["#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT ann bob"]
    rows += ["1 100 a A G . . . GT 1|0 0|0", "1 200 b C T . . . GT 0|0 1|0", ""]
    (tmp_path / "in.vcf").write_text("\n".join(rows).replace(" ", "\t"))
    run, out = tmp_path / "run", tmp_path / "out.vcf"
    arbores_ts.sample(tmp_path / "in.haps", out=run, num_samples=2, **QUICK, **RATES)
    for words, first, flag in (([], "G", True), (["--input", tmp_path / "in.vcf"], "A", None)):
        record = next(cyvcf2.VCF(export(run, "vcf", out, *words)))
        assert (record.REF, record.INFO.get("PR")) == (first, flag)
        assert record.gt_bases.tolist() == ["G|A", "A|A"]
        assert ("polarised for Relate" in capfd.readouterr().err) == bool(flag)


def test_a_region_has_the_records_of_the_whole(real, tmp_path):
    whole = read_vcf(export(real, "vcf", tmp_path / "all.vcf"))[1]
    part = read_vcf(export(real, "vcf", tmp_path / "out.vcf", "--region", "chr7:200-400"))[1]
    assert [x for _, x in part] == [200, 300, 400]
    for key, (alleles, calls, probabilities, _) in part.items():
        assert (alleles, calls[0]) == (whole[key][0], whole[key][1][0])
        np.testing.assert_array_equal(probabilities, whole[key][2])
    assert not read_vcf(export(real, "vcf", tmp_path / "out.bcf", "--region", "chr7:201-299"))[1]


def test_the_trees_are_the_representative_draw_or_a_region_of_one(vcf, tmp_path, capfd):
    run, out = tmp_path / "run", tmp_path / "one.trees"
    posterior = harness.sample(vcf, out=run, save_recombinations=True)
    whole = tskit.load(export(run, "trees", out))
    whole.tables.assert_equals(posterior.representative().tables, ignore_ts_metadata=True)
    assert whole.metadata == posterior.representative().metadata
    assert f"sample {whole.metadata['sample']} of chain 0" in capfd.readouterr().err

    part = tskit.load(export(run, "trees", out, "--region", "1:20000-49999"))
    whole = posterior[part.metadata["sample"]]
    assert part.metadata["span"] == [part.edges_left.min(), part.edges_right.max()] == [2e4, 5e4]
    assert part.metadata["observed"] == [[2e4, 5e4]] and part.num_nodes < whole.num_nodes
    inside = (whole.sites_position >= 2e4) & (whole.sites_position < 5e4)
    assert (part.genotype_matrix() == whole.genotype_matrix()[inside]).all()
    assert part.site(0).metadata == whole.site(inside.argmax()).metadata
    times = [ts.divergence_matrix(windows=[2e4, 5e4], mode="branch") for ts in (part, whole)]
    assert times[0] == pytest.approx(times[1])
    cuts = part.metadata["recombinations"]
    assert cuts["position"] == np.unique(part.edges_left)[1:].tolist() != []
    for x, node in zip(cuts["position"], cuts["node"], strict=True):
        assert tskit.NULL != part.at(x - 1).parent(node) != part.at(x).parent(node)
    with pytest.raises(InputError, match="plain tskit file"):
        export(run, "trees", tmp_path / "one.trees.gz")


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


def read_coal(path, generations):
    """The haploid sizes. The last rate of the file does not count."""
    starts, rates = (np.array(line.split(), float) for line in path.read_text().splitlines()[1:])
    assert starts[0] == 0 and len(rates) == len(starts) + 2
    return 1 / rates[2:-1][starts[:-1].searchsorted(generations, "right") - 1]


def a_position(ts):
    return SITES[np.flatnonzero(ts.genotype_matrix().sum(axis=1) == 2)[0]]


def test_clues_is_told_a_constant_size_in_haplotypes(tmp_path, capfd):
    run = write_run(tmp_path / "run", [[draw(5)]], options={"ploidy": 4}, epochs=[[0, 1500, 0]])
    words = "--position", a_position(draw(5))
    export(run, "clues", tmp_path / "times", *words)
    assert "--N 6000" in capfd.readouterr().err and not list(tmp_path.glob("*.coal"))
    export(run, "clues", tmp_path / "times", *words, "--coal", tmp_path / "a.coal")
    assert read_coal(tmp_path / "a.coal", [0, 1e6]) == pytest.approx(6000)
    with pytest.raises(InputError, match="a file of its own"):
        export(run, "clues", tmp_path / "times", *words, "--coal", tmp_path / "times")


def test_clues_is_handed_a_given_history_with_its_growth(tmp_path, capfd):
    epochs = [[0, 30_000, 0.004], [800, 2000, 0], [5000, 9000, -1e-4], [6000, 7000, 0]]
    run = write_run(tmp_path / "run", [[draw(5)]], epochs=epochs)
    export(run, "clues", tmp_path / "times", "--position", a_position(draw(5)))
    assert f"--coal {tmp_path / 'times.coal'}" in capfd.readouterr().err
    times = np.arange(0.5, 8000)
    start, size, growth = np.array(epochs)[np.digitize(times, [800, 5000, 6000])].T
    exact = 2 * size * np.exp(-growth * (times - start))
    written = read_coal(tmp_path / "times.coal", times)
    assert written == pytest.approx(exact, rel=0.03)
    assert np.sum(1 / written) == pytest.approx(np.sum(1 / exact), rel=1e-3)
    export(run, "clues", "-", "--position", a_position(draw(5)))
    assert "name a file for it with --coal" in capfd.readouterr().err


def test_clues_is_handed_a_learned_history_that_sample_takes_back(tmp_path, capfd):
    arrays = {"size_times": np.array([0, 120.5]), "size": np.array([[[1e3, 500], [3e3, 500]]])}
    run = write_run(tmp_path / "run", [[draw(5)] * 2], arrays=arrays)
    export(run, "clues", tmp_path / "times", "--position", a_position(draw(5)))
    assert "each draw had its own prior" in capfd.readouterr().err
    assert read_coal(tmp_path / "times.coal", [0, 120, 121]) == pytest.approx([3000, 3000, 1000])
    options = {"population_size": tmp_path / "times.coal", "num_samples": 1}
    again = arbores_ts.sample(draw(5), recombination_rate=0, **options, **QUICK)
    sizes = np.array(again._run.record.input["epochs"])
    assert sizes[:2] == pytest.approx(np.array([[0, 1500, 0], [120.5, 500, 0]]))
    assert sizes[-1, 1] == pytest.approx(500)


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


def test_the_map_of_a_region(learned, tmp_path):
    file = export(learned, "map", tmp_path / "map.txt", "--region", "chr1:1000-1499")
    rates = msprime.RateMap.read_hapmap(file)
    assert rates.position.tolist() == [0, 1000, 1200, 1500]
    assert rates.rate[1:] == pytest.approx([6e-7, 2e-8], abs=0, rel=1e-9)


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
        (["demes", "--region", "chr7:1-500"], "--region is for --format vcf or trees or map"),
        (["vcf", "--region", "chr8:1-500"], "not on the run's contig"),
    ],
)
def test_what_cannot_be_exported_names_the_option(real, tmp_path, words, message):
    with pytest.raises(InputError, match=message):
        export(real, words[0], tmp_path / "out", *words[1:])
    assert not list(tmp_path.iterdir())
