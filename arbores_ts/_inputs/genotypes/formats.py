"""Recognises an input by its content, and opens it."""

import os
import re
from pathlib import Path

import tskit

from arbores_ts._errors import InputError
from arbores_ts._inputs.genotypes.alignment import Alignment
from arbores_ts._inputs.genotypes.argweaver import ArgweaverSites
from arbores_ts._inputs.genotypes.matrix import Matrix
from arbores_ts._inputs.genotypes.tree_sequence import TreeSequenceSource
from arbores_ts._inputs.source import Reading, Source
from arbores_ts._inputs.text import lines, local_file, open_bytes, shown
from arbores_ts._inputs.vcf.haps import haps_input, is_haps
from arbores_ts._inputs.vcf.reader import Vcf
from arbores_ts._inputs.vcf.records import VcfInput, vcf_input
from arbores_ts._inputs.vcf.vcf_zarr import is_zarr, zarr_input

#: The kinds of file that can hold several contigs.
LIKE_VCF = ("VCF", "BCF", "Zarr", "haps")
_ZIP = b"PK\x03\x04"
_BY_MAGIC = {b"\x89KAS": "trees", _ZIP: "tsz", b"BCF\x02": "BCF"}


def _load(path: Path, kind: str) -> tskit.TreeSequence:
    try:
        if kind == "trees":
            return tskit.load(path)
        import tszip

        return tszip.decompress(path)
    except ImportError:
        raise InputError(f"{path} is a zip file; to read .tsz, run `pip install tszip`") from None
    except MemoryError:
        raise InputError(f"{path} does not fit in memory; simplify or trim it first") from None
    except Exception as error:  # tskit, kastore, zipfile and zarr each have their own.
        if kind == "tsz":
            message = "is a zip archive, but not a whole .tsz file; unpack it, or copy it again"
        else:
            reason = " ".join(str(error).split())[:80] or "truncated"
            message = f"cannot be loaded by tskit ({reason}); decompress it, or copy it again"
        raise InputError(f"{path} {message}") from error


def _kind_of_text(path: Path) -> str:
    hint, is_side_file = "", bool({".bed", ".map", ".gmap"} & {*path.suffixes})
    for number, line in lines(path):
        word = line.lstrip('"')[:16].upper()
        if word.startswith(("##FILEFORMAT=VCF", "#CHROM")):
            return "VCF"
        if re.match(r'(NAMES|REGION)"?\s', word) or line.startswith("#NAMES"):
            return "sites"
        if line.startswith(">"):
            return "alignment"
        if not word.startswith("#") and is_haps(line):
            return "haps"
        if re.fullmatch(r'[-+\d\s.,;"eE]*\d[\s,;"]*(#.*)?', line):
            return "matrix"
        if not word.startswith(("#", ";")):
            hint = f" (line {number} is {shown(line)})"
            is_side_file |= bool(re.search(r"(?<![a-z])(cm|rate)\b", line.lower()))
            break
    # After an option, the shell's expansion of maps/*.txt leaves all but the first as inputs.
    side_file = ". For several maps or masks, repeat their option or write {contig} in the path"
    raise InputError(
        f"{path} is in no format that is read here{hint}; give a VCF or BCF with its header, VCF "
        "Zarr, .haps, an alignment in FASTA, .trees, .tsz, ARGweaver .sites or an Arbores matrix"
        + side_file
        * is_side_file
    )


def recognise(data: object) -> tuple[str, Path]:
    """The kind of a file, and its path."""
    if not isinstance(data, str | os.PathLike):
        raise InputError(
            f"the input must be a path or a tskit.TreeSequence, not {type(data).__name__}"
        )
    path = Path(os.path.expanduser(os.fsdecode(data)))
    if os.path.isdir(path) and is_zarr(path):
        return "Zarr", path
    path = local_file(data, "the input")
    with open_bytes(path) as file:
        magic = file.read(4)
    if not magic:
        raise InputError(f"{path} is empty; check the step that wrote it")
    if magic == _ZIP and is_zarr(path):
        return "Zarr", path
    return _BY_MAGIC.get(magic) or _kind_of_text(path), path


def as_vcf(kind: str, path: Path, reading: Reading) -> VcfInput:
    """For the kinds that are `LIKE_VCF`."""
    if kind == "Zarr":
        return zarr_input(path, reading)
    return haps_input(path) if kind == "haps" else vcf_input(path, reading.region, kind == "BCF")


def open_source(
    data: object, reading: Reading, vcf: type[Vcf] = Vcf, label: str = "the tree sequence"
) -> Source:
    """The `label` is for data that are in memory."""
    if isinstance(data, tskit.TreeSequence):
        return TreeSequenceSource(data, label, reading)
    kind, path = recognise(data)
    if kind in LIKE_VCF:
        return vcf(as_vcf(kind, path, reading), reading)
    if kind == "sites":
        return ArgweaverSites(path, reading.region, reading.selection)
    if kind == "alignment":
        return Alignment(path, reading)
    if kind == "matrix":
        return Matrix(path, reading.region, reading.selection)
    return TreeSequenceSource(_load(path, kind), str(path), reading)
