"""Writes the files that the readers are tested on, and compares what they make of them."""

import ctypes
import dataclasses
import gzip
import struct
import zlib

import cyvcf2
import msprime
import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st

from arbores_ts._errors import InputError
from arbores_ts._inputs import intervals, read_problem

RATES = {"mutation_rate": 1e-8, "recombination_rate": 1e-8, "population_size": 1e4}
COLUMNS = "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT"
HEADER = """##fileformat=VCFv4.2
##contig=<ID=chr1>
##contig=<ID=chr2>
##FILTER=<ID=q10,Description="Low quality">
##INFO=<ID=AA,Number=1,Type=String,Description="Ancestral allele">
##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">
##FORMAT=<ID=DP,Number=1,Type=Integer,Description="Depth">
"""
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
LENGTH = 3000
#: The line of the first record.
FIRST = HEADER.count("\n") + 2


def record(position, calls="0|1 0|0", alleles="A T", info=".", filter=".", keys="GT", on="chr1"):
    cells = [on, str(position), ".", *alleles.split(), ".", filter, info, keys, *calls.split()]
    return "\t".join(cells) + "\n"


def vcf_text(records, names="ann bo"):
    return HEADER + "\t".join(f"{COLUMNS} {names}".split()) + "\n" + "".join(records)


def write(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(data, **options):
    return read_problem(data, **RATES | options)


def refusal(data, **options):
    with pytest.raises(InputError) as caught:
        read(data, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def states(problem):
    """{position: the haplotypes' alleles, with . where one is missing}. In a gap, others have N."""
    lacking = []
    if gaps := problem.gaps:
        rows = (gaps.ends[a:b].reshape(-1, 2) for a, b in zip(gaps.firsts, gaps.lasts, strict=True))
        lacking = [set(intervals.positions(own).tolist()) for own in rows]
    hidden = {x: "".join("N."[x in own] for own in lacking) for x in set().union(*lacking)}
    listed = {
        int(position): "".join([*alleles, "."][g] for g in row)
        for position, alleles, row in zip(
            problem.positions, problem.alleles, problem.genotypes, strict=True
        )
    }
    return dict(sorted((hidden | listed).items()))


def ancestors(problem):
    return "".join([*a, "?"][i] for a, i in zip(problem.alleles, problem.ancestral, strict=True))


def assert_same(problem, expected, but=()):
    for field in dataclasses.fields(problem):
        if field.name not in ("summary", "warnings", "ids", "references", *but):
            got, wanted = getattr(problem, field.name), getattr(expected, field.name)
            np.testing.assert_equal(got, wanted, err_msg=field.name)


def simulate(individuals=3, length=20_000, seed=1, rate=2e-8, **options):
    ts = msprime.sim_ancestry(
        individuals,
        population_size=1e4,
        recombination_rate=1e-8,
        sequence_length=length,
        random_seed=seed,
        **options,
    )
    ts = msprime.sim_mutations(ts, rate=rate, random_seed=seed)
    return ts.delete_sites([s.id for s in ts.sites() if len(s.mutations) > 1 or s.position == 0])


def one_of(*values):
    return st.sampled_from(values)


@st.composite
def saved(draw, rows, delimiters=("\t", " ", "  ", " \t")):
    """These rows of cells as some editor or system might save them."""
    delimiter, ending = draw(one_of(*delimiters)), draw(one_of("\n", "\r\n", "\r"))
    lines = []
    for cells in rows:
        lines += [delimiter.join(map(str, cells)) + draw(one_of("", " ", "\t"))]
        lines += draw(one_of([], [], [""], [" "]))
    text = ending.join(lines) + draw(one_of("", ending))
    data = text.encode(draw(one_of("utf-8", "utf-8-sig", "utf-16", "utf-32")))
    return gzip.compress(data) if draw(st.booleans()) else data


def columns(alphabet, haplotypes):
    """{position: a character for each haplotype}, with at least one call at each."""
    column = st.text(alphabet, min_size=haplotypes, max_size=haplotypes)
    sites = st.dictionaries(st.integers(1, LENGTH), column, min_size=1, max_size=6)
    return sites.map(lambda found: {x: alphabet[0] + found[x][1:] for x in sorted(found)})


def bgzf_blocks(data, size=4000):
    """The blocks of a BGZF file, the empty last one included."""
    blocks = []
    for part in [*(data[i : i + size] for i in range(0, len(data), size)), b""]:
        body = zlib.compress(part, wbits=-15)
        head = bytes.fromhex("1f8b08040000000000ff060042430200") + struct.pack("<H", len(body) + 25)
        blocks.append(head + body + struct.pack("<II", zlib.crc32(part), len(part)))
    return blocks


def write_bcf(path, vcf):
    reader = cyvcf2.VCF(str(vcf))
    writer = cyvcf2.Writer(str(path), reader, mode="wb")
    for variant in reader:
        writer.write_record(variant)
    writer.close()
    return path


def write_zarr(folder, arrays):
    group = pytest.importorskip("zarr").open_group(folder / "store", mode="w", zarr_format=2)
    for name, values in arrays.items():
        values = np.asarray(values)
        chunks = (10, 2)[: 1 + name.startswith("call_")]
        chunks += values.shape[len(chunks) :]
        kind = str if values.dtype.kind == "U" else values.dtype
        group.create_array(name, shape=values.shape, dtype=kind, chunks=chunks)[:] = values
    return folder / "store"


def write_index(path, kind):
    """cyvcf2 has no call for this, but carries the htslib that has."""
    build = getattr(ctypes.CDLL(cyvcf2.cyvcf2.__file__), "bcf_index_build", None)
    if build is None:
        pytest.skip("this build of cyvcf2 does not export htslib's indexer")
    assert build(bytes(path), {"tbi": 0, "csi": 14}[kind]) == 0
    assert path.with_name(f"{path.name}.{kind}").exists()
