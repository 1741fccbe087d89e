"""Many loci give few warnings, and the right ones."""

import functools

import msprime
import pytest
from input_files import record, write
from many_loci import assert_same_genome, bed, contig, genome, indexed, on_ranks, rows, vcf

NAMES = [f"s{i}" for i in range(6)]
LOCI = 200


@functools.cache
def _short_loci():
    """The cells of each record, in loci of 1 kb."""
    simulated = msprime.sim_ancestry(
        len(NAMES), population_size=1e4, sequence_length=1000, num_replicates=LOCI, random_seed=1
    )
    found = []
    for i, ts in enumerate(simulated):
        ts = msprime.sim_mutations(ts, rate=2e-8, model="binary", random_seed=i + 1)
        found += rows(f"L{i}", ts, between=(1, 1000))
    return [[*(cells := row.split())[:3], "A", "T", *cells[5:]] for row in found]


def _read(tmp_path, change=lambda cells: cells, **options):
    records = ["\t".join(new) + "\n" for cells in _short_loci() if (new := change(cells[:]))]
    data = vcf(tmp_path / "data.vcf", records, NAMES, [f"L{i}" for i in range(LOCI)])
    regions = bed(tmp_path / "loci", *[(f"L{i}", 0, 1000) for i in range(LOCI)])
    return data, {"regions_file": regions} | options


def _with(cells, place, value, chosen=True):
    return [*cells[:place], value, *cells[place + 1 :]] if chosen else cells


def test_sound_short_loci_give_no_warning(tmp_path):
    data, options = _read(tmp_path, lambda c: _with(c, 9, ".", c[0] in ("L3", "L7")))
    read = genome(data, **options)
    assert not read.warnings
    assert read.summary["population_size"] == pytest.approx(1e4, rel=0.15)
    (warning,) = genome(data).warnings
    assert "population size too large" in warning and "--regions-file" in warning
    (warning,) = genome(data, population_size=1e5, **options).warnings
    assert "the data's diversity is" in warning


FAULTS = {
    "are the same individual": lambda c: _with(c, 9, c[10]),
    "almost no heterozygotes": lambda c: _with(c, 9, f"{c[9][0]}|{c[9][0]}"),
    "rare variants seem": lambda c: c if 1 < "".join(c[9:]).count("1") < 11 else None,
    "has no calls for 's0'": lambda c: _with(c, 9, "./."),
    "poorly imputed": lambda c: _with(c, 7, "DR2=0.1", int(c[1]) % 5 == 0),
    "variants are left out": lambda c: _with(c, 6, "q10", int(c[1]) % 3 == 0),
    "are not at their sites": lambda c: _with(c, 7, "AA=G"),
    "has low depth": lambda c: [*c[:8], "GT:PL", *(f"{call}:0,3,9" for call in c[9:])],
    "and likewise in": lambda c: _with(c, 9, "./1", int(c[1]) % 7 == 0),
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_of_short_loci_is_said_once(tmp_path, words):
    data, options = _read(tmp_path, FAULTS[words])
    (warning,) = genome(data, **options).warnings
    assert words in warning


def test_warnings_do_not_depend_on_the_ranks(tmp_path):
    def change(cells):
        for words in ("poorly imputed", "variants are left out", "and likewise in"):
            cells = FAULTS[words](cells)
        return cells

    data, options = _read(tmp_path, change)
    expected = genome(data := indexed(data), **options)
    assert len(expected.warnings) == 3
    assert_same_genome(on_ranks(3, data, **options), expected)


def test_loci_that_an_all_sites_file_lacks(tmp_path):
    records = [
        record(x, "0|1 0|0 0|0" if x == 5 else "0|0 0|0 0|0", "A T" if x == 5 else "A .")
        for x in range(1, 101)
    ]
    regions = bed(tmp_path / "loci", *[("chr1", x, x + 50) for x in (0, 50, 100)])
    (warning,) = genome(vcf(tmp_path / "data.vcf", records), regions_file=regions).warnings
    assert "lacks rows for 50 of 150 bases" in warning


@pytest.mark.parametrize(
    ("words", "change"),
    [
        ("poorly imputed", lambda found: [x.replace("\t.\tGT", "\tDR2=0.1\tGT") for x in found]),
        ("times that of all the loci", lambda found: found[::12]),
        ("there are no variants in chr2:", lambda found: found[:100] + found[-100:]),
    ],
)
def test_a_fault_of_one_chromosome_is_named(tmp_path, words, change):
    parts = [rows(f"chr{i}", contig(i, 6, 500_000)) for i in (1, 2, 3)]
    data = vcf(tmp_path / "data.vcf", parts[0] + change(parts[1]) + parts[2], NAMES)
    warnings = genome(data, mask=write(tmp_path / "mask", "1 0 9\n2 0 9\n3 0 9\n")).warnings
    assert any(words in each for each in warnings)
    assert all(each.startswith("in 'chr2': ") for each in warnings)
