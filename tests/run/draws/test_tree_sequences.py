"""What a saved sample holds."""

import inspect
import json
import pickle

import harness
import msprime
import numpy as np
import pytest
import tskit

import arbores_ts
from arbores_ts._run.draws import tables

HEADER = """##fileformat=VCFv4.2
##contig=<ID=chrX,length=5000>
##INFO=<ID=AA,Number=1,Type=String,Description="Ancestral allele">
##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">
#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT Åse b"2
"""
RECORDS = """chrX 100 rs1 A G . . AA=A GT 0|1 0|0
chrX 200 é"b;x C T . . AA=T GT 0|0 1|1
chrX 300 . G A . . AA=G GT 1|1 1|1
chrX 400 . T C . . AA=T GT 0|0 0|0
chrX 500 . A C . . . GT 1|1 1|1
chrX 600 . A T . . AA=T GT 0|0 .|.
chrX 700 . C G . . . GT 0|1 1|0
"""


@pytest.fixture(scope="module")
def draws(tmp_path_factory):
    folder = tmp_path_factory.mktemp("named")
    header = HEADER.replace(" ", "\t").replace("Ancestral\t", "Ancestral ")
    (folder / "in.vcf").write_text(header + RECORDS.replace(" ", "\t"), encoding="utf-8")
    (folder / "groups.txt").write_text('Åse\tnorth\nb"2\tsouth\n', encoding="utf-8")
    options = {"mutation_rate": 1e-7, "populations": folder / "groups.txt"}
    return list(harness.sample(folder / "in.vcf", **options))


def test_alleles_and_fixed_sites_come_back(draws):
    for ts in draws:
        states = {int(v.site.position): "".join(v.states()) for v in ts.variants()}
        assert states.pop(600).startswith("AA")
        assert states == {
            100: "AGAA",
            200: "CCTT",
            300: "AAAA",
            400: "TTTT",
            500: "CCCC",
            700: "CGGC",
        }
        assert "".join(site.ancestral_state for site in ts.sites())[:6] == "ATGTCT"
        (fixed,) = ts.site(position=300).mutations
        assert fixed.node == ts.at(300).root and fixed.time == ts.nodes_time[fixed.node]
        assert not ts.site(position=400).mutations and not ts.site(position=500).mutations


def test_sites_keep_their_records_id_ref_and_alt_whichever_is_ancestral(draws):
    for ts in draws:
        assert [site.metadata for site in ts.sites()][:3] == [
            {"ID": "rs1", "REF": "A", "ALT": "G"},
            {"ID": 'é"b;x', "REF": "C", "ALT": "T"},
            {"REF": "G", "ALT": "A"},
        ]
    assert not harness.sample(harness.simulate(), num_samples=1)[0].tables.sites.metadata.size


def test_a_draw_says_what_was_analysed_and_observed(vcf, tmp_path):
    (tmp_path / "mask.bed").write_text("1\t0\t21000\n1\t30000\t35000\n")
    options = {"region": "1:20001-60000", "mask": tmp_path / "mask.bed", "num_samples": 1}
    found = harness.sample(vcf, **options)[0].metadata
    assert found["span"] == [20_001, 60_001]
    assert found["observed"] == [[21_001, 30_001], [35_001, 60_001]]


def test_individuals_keep_their_names_and_populations(draws):
    ts = draws[0]
    assert [(i.metadata["name"], i.nodes.tolist()) for i in ts.individuals()] == [
        ("Åse", [0, 1]),
        ('b"2', [2, 3]),
    ]
    assert {p.metadata["name"]: ts.samples(p.id).tolist() for p in ts.populations()} == {
        "north": [0, 1],
        "south": [2, 3],
    }


def test_the_span_holds_binary_trees_and_nothing_lies_outside(draws, unbroken):
    assert {(ts.edges_left.min(), ts.edges_right.max()) for ts in draws} == {(100, 701)}
    for ts in [*draws, *unbroken]:
        assert ts.time_units == "generations" and ts.discrete_genome
        for tree in ts.trees():
            if ts.edges_left.min() <= tree.interval.left < ts.edges_right.max():
                assert tree.num_roots == 1 and tree.num_edges == 2 * ts.num_samples - 2
        simplified = ts.simplify()
        assert (simplified.num_nodes, simplified.num_edges) == (ts.num_nodes, ts.num_edges)


def test_recurrent_mutations_have_parents_and_times():
    truth = msprime.sim_ancestry(4, population_size=10_000, sequence_length=300, random_seed=1)
    model = msprime.BinaryMutationModel()
    data = msprime.sim_mutations(truth, rate=1e-5, model=model, random_seed=1)
    draws = list(harness.sample(data, mutation_rate=1e-5, recombination_rate=0, block_size=None))
    assert any((ts.mutations_parent != tskit.NULL).any() for ts in draws)
    for ts in draws:
        assert not tskit.is_unknown_time(ts.mutations_time).any()
        assert list(ts.haplotypes()) == list(data.haplotypes())
        assert (ts.mutations_inherited_state != ts.mutations_derived_state).all()


def test_provenance_has_every_setting(unbroken):
    (provenance,) = unbroken[2].provenances()
    record = json.loads(provenance.record)
    tskit.validate_provenance(record)
    keywords = inspect.signature(arbores_ts.sample).parameters.keys() - {"progress"}
    assert record["parameters"].keys() >= keywords
    assert record["parameters"].items() >= harness.OPTIONS.items()
    label = {"chain": 0, "sample": 2, "sweep": 8, "contig": "1"}
    assert unbroken[2].metadata.items() >= label.items()


def test_saved_recombinations_explain_the_trees_and_change_no_table(vcf, unbroken):
    for ts, plain in zip(harness.sample(vcf, save_recombinations=True), unbroken, strict=True):
        ts.tables.assert_equals(plain.tables, ignore_provenance=True, ignore_ts_metadata=True)
        saved = ts.metadata["recombinations"]
        assert saved["position"] == np.unique(ts.edges_left)[1:].tolist() != []
        for position, time, node in zip(*map(saved.get, ("position", "time", "node")), strict=True):
            before, after = ts.at(position - 1), ts.at(position)
            assert before.parent(node) != after.parent(node)
            for tree in (before, after):
                assert tree.time(node) <= time <= tree.time(tree.parent(node))


def test_times_that_round_to_the_same_number_still_give_a_tree_sequence(vcf, unbroken, monkeypatch):
    exact = tables.genealogy

    def coarse(*arguments):
        graph = exact(*arguments)
        return graph._replace(node_time=graph.node_time // 10_000 * 10_000)

    monkeypatch.setattr(tables, "genealogy", coarse)
    for ts, plain in zip(harness.sample(vcf), unbroken, strict=True):
        assert ts.nodes_time == pytest.approx(plain.nodes_time // 10_000 * 10_000)
        assert list(ts.haplotypes()) == list(plain.haplotypes())


def test_tskit_and_msprime_take_a_sample_as_it_is(unbroken):
    ts = unbroken[0]
    tables = ts.dump_tables()
    tables.sort()
    tables.deduplicate_sites()
    tables.build_index()
    tables.compute_mutation_parents()
    tables.assert_equals(ts.tables)
    pairs = [ts.samples()[:3], ts.samples()[3:]]
    inside = ts.trim()
    for mode in ("site", "branch"):
        assert ts.Fst(pairs, mode=mode) < 1 and np.isfinite(ts.Tajimas_D(mode=mode))
        assert ts.allele_frequency_spectrum(mode=mode, polarised=True)[1:-1].all()
        assert ts.divergence_matrix(mode=mode)[0, 1] > 0
        assert ts.genetic_relatedness_matrix(mode=mode).shape == (6, 6)
    assert inside.pair_coalescence_counts().sum() == pytest.approx(15)
    assert ts.ibd_segments().num_segments > 15
    assert ts.genealogical_nearest_neighbours(ts.samples(), pairs).shape == (6, 2)
    assert ts.ld_matrix().shape == (ts.num_sites, ts.num_sites)
    assert inside.first().as_newick().count(",") == 5 and inside.as_nexus(include_alignments=False)
    assert ts.draw_svg() and ts.draw_text() and str(ts) and ts._repr_html_()
    for edited in (ts.extend_haplotypes(), ts.split_edges(1000), pickle.loads(pickle.dumps(ts))):
        assert list(edited.haplotypes()) == list(ts.haplotypes())
    assert ts.decapitate(1000).max_root_time == 1000
    assert msprime.sim_mutations(ts, rate=1e-7, random_seed=1).num_mutations > ts.num_mutations


def test_write_vcf_gives_the_input_back(vcf, unbroken):
    def records(text):
        rows = [line.split("\t") for line in text.splitlines() if not line.startswith("#")]
        spelt = [(row[1], [row[3], *row[4].split(",")], "|".join(row[9:])) for row in rows]
        return {x: [alleles[int(k)] for k in calls.split("|")] for x, alleles, calls in spelt}

    assert records(unbroken[0].as_vcf()) == records(vcf.read_text())


def test_a_file_names_its_contig_if_the_input_does(tmp_path, out):
    ts, named = harness.simulate(), tmp_path / "named.vcf"
    named.write_text(ts.as_vcf(contig_id="chrX"))
    harness.sample(named, out=out, num_samples=1)
    assert tskit.load(out / "chain-0/sample-000000.trees").metadata["contig"] == "chrX"
    assert "contig" not in harness.sample(ts, num_samples=1)[0].metadata


def test_edges_and_their_indexes_are_in_tskits_own_order(vcf):
    for ts in harness.sample(vcf):
        ours, theirs = ts.dump_tables(), ts.dump_tables()
        theirs.sort()
        theirs.build_index()
        assert ts.num_trees > 10 and ours.edges == theirs.edges
        for name, order in theirs.indexes.asdict().items():
            np.testing.assert_array_equal(ours.indexes.asdict()[name], order)


@pytest.mark.parametrize("largest", [5, 2**62])
def test_ties_keep_their_order_however_large_the_keys(largest):
    assert tables._stable_order(np.array([largest, 0, largest, 0])).tolist() == [1, 3, 0, 2]
