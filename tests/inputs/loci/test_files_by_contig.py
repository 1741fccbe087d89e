"""Masks, maps and ancestral sequences for many contigs, as one file or one for each."""

import collections

import msprime
import pytest
from input_files import assert_same, write
from many_loci import (
    RATES,
    assert_like_alone,
    assert_same_genome,
    bed,
    contig,
    genome,
    indexed,
    on_ranks,
    refused,
    vcf_of,
)

from arbores_ts._inputs import read_problem, text
from arbores_ts._run import input_files
from arbores_ts._settings import Settings

CONTIGS = ("chr1", "chr2", "chr3")


@pytest.fixture
def data(tmp_path):
    return vcf_of(tmp_path / "data.vcf", *CONTIGS)


def _texts(i, name):
    bases = ["N"] * 20_000
    for site in contig(i).sites():
        bases[int(site.position) - 1] = site.ancestral_state
    return {
        "mask": f"{name} {1000 * i} {2000 * i} .\n{name} 9000 {9000 + 500 * i} bo\n",
        "accessible": f"{name} 0 {19_000 - 1000 * i}\n",
        "recombination_rate": f"{name} 0 {3000 * i} 1e-8\n{name} {3000 * i} 20000 {i + 1}e-8\n",
        "mutation_rate": f"{name} 0 20000 {i}e-8\n",
        "ancestral": f">{name}\n{''.join(bases)}\n",
    }


@pytest.fixture
def forms(tmp_path):
    texts = {name: _texts(i, name[3:]) for i, name in enumerate(CONTIGS, 1)}
    forms = collections.defaultdict(dict)
    for option in texts["chr1"]:
        own = {c: write(tmp_path / f"{option}.{c}", texts[c][option]) for c in CONTIGS}
        joined = "".join(texts[name][option] for name in ("chr2", "chr3", "chr1"))
        forms["one"][option] = write(tmp_path / option, joined)
        forms["list"][option] = [*own.values()][::-1]
        forms["dictionary"][option] = own
        forms["pattern"][option] = tmp_path / f"{option}.{{contig}}"
    return forms


@pytest.mark.parametrize("form", ["one", "list", "dictionary", "pattern"])
def test_each_contig_gets_its_own(data, forms, form):
    read = genome(data, **forms[form])
    assert not read.warnings
    for i, name in enumerate(CONTIGS):
        alone = read_problem(data, region=name, **RATES | forms["one"])
        assert (alone.ancestral == 0).all() and alone.gaps
        assert_like_alone(read.problems[i], alone)
    assert_same(genome(data, region="chr3", **forms[form]), alone)
    assert_same_genome(on_ranks(2, indexed(data), **forms[form]), read)


def test_files_are_not_read_for_each_contig(tmp_path, monkeypatch):
    names = [f"s{i}" for i in range(1, 9)]
    texts = [_texts(i, name) for i, name in enumerate(names, 1)]
    options = {
        option: write(tmp_path / option, "".join(each[option] for each in texts[:6]))
        for option in texts[0]
    }
    opened, real = collections.Counter(), text.open_bytes
    monkeypatch.setattr(text, "open_bytes", lambda path: opened.update([path]) or real(path))
    genome(vcf_of(tmp_path / "data.vcf", *names[:6]), **options)
    assert [opened[path] for path in options.values()] == [1] * 5


def test_a_map_must_say_which_contig_it_is_of(data, tmp_path):
    maps = [bed(tmp_path / f"{name}.map", (0, 20_000, 3e-8)) for name in CONTIGS]
    uniform = msprime.RateMap.uniform(20_000, 3e-8)
    for rate in (maps[0], uniform):
        assert "does not say which contig" in refused(data, recombination_rate=rate)
        (message,) = set(map(str, on_ranks(3, indexed(data), recombination_rate=rate)))
        assert "does not say which contig" in message
    assert "both apply to contig 'chr1'" in refused(data, recombination_rate=maps)
    expected = genome(data, recombination_rate=3e-8)
    for rate in (str(tmp_path / "{contig}.map"), dict.fromkeys("123", uniform)):
        assert_same_genome([genome(data, recombination_rate=rate)], expected)
    regions = bed(tmp_path / "loci", ("chr2", 0, 9000), ("chr2", 30_000, 31_000))
    read = genome(data, recombination_rate=maps[0], regions_file=regions)
    assert read.problems[1].recombination.rate.tolist() == [3e-8]
    assert "the contig's mean" in read.warnings[0]


@pytest.mark.parametrize("option", ["recombination_rate", "ancestral"])
def test_a_contig_that_the_files_lack(data, forms, option):
    for value in (forms["list"][option][1:], forms["dictionary"][option] | {"chr3": None}):
        value = {k: v for k, v in value.items() if v} if isinstance(value, dict) else value
        assert refused(data, **{option: value}).startswith(f"contig 'chr3' of {data}: ")


def test_a_bad_file_is_not_left_out_with_the_first_contig_to_read_it(tmp_path):
    data = vcf_of(tmp_path / "data.vcf", "chrX", "chr1", "chr2")
    mask = write(tmp_path / "mask", "chr1 0 5\nchr1 a 9\nchr2 0 50\n")
    assert "line 2: the start 'a'" in refused(data, mask=mask)


def test_masks_that_miss(data, tmp_path):
    (warning,) = genome(data, mask=bed(tmp_path / "mask", ("other", 0, 9))).warnings
    assert "masks nothing on any contig" in warning
    assert not genome(data, mask=bed(tmp_path / "mask", ("chr1", 0, 9))).warnings


def test_a_run_knows_all_its_files(data, forms, tmp_path):
    options = {"mask": forms["list"]["mask"], "accessible": forms["dictionary"]["accessible"]}
    options |= RATES | {"ancestral": forms["pattern"]["ancestral"]}
    settings = Settings([data, tmp_path / "mask"], **options).checked().as_json()
    files = input_files.describe(*input_files.named_in(settings))
    assert len(files) == 2 + 3 * 3
    assert Settings([data], **RATES).checked().as_json()["data"] == str(data)
