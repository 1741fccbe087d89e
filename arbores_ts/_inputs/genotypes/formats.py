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
from arbores_ts._inputs.vcf.records import vcf_input
from arbores_ts._inputs.vcf.vcf_zarr import is_zarr, zarr_input

_KASTORE, _ZIP = b"\x89KAS", b"PK\x03\x04"


def _load(path: Path, magic: bytes) -> tskit.TreeSequence:
    try:
        if magic == _KASTORE:
            return tskit.load(path)
        import tszip

        return tszip.decompress(path)
    except ImportError:
        raise InputError(f"{path} is a zip file; to read .tsz, run `pip install tszip`") from None
    except MemoryError:
        raise InputError(f"{path} does not fit in memory; simplify or trim it first") from None
    except Exception as error:  # tskit, kastore, zipfile and zarr each have their own.
        if magic == _ZIP:
            message = "is a zip archive, but not a whole .tsz file; unpack it, or copy it again"
        else:
            reason = " ".join(str(error).split())[:80] or "truncated"
            message = f"cannot be loaded by tskit ({reason}); decompress it, or copy it again"
        raise InputError(f"{path} {message}") from error


def _open_text(path: Path, reading: Reading, vcf: type[Vcf]) -> Source:
    hint = ""
    for number, line in lines(path):
        word = line.lstrip('"')[:16].upper()
        if word.startswith(("##FILEFORMAT=VCF", "#CHROM")):
            return vcf(vcf_input(path, reading.region, binary=False), reading)
        if re.match(r'(NAMES|REGION)"?\s', word) or line.startswith("#NAMES"):
            return ArgweaverSites(path, reading.region, reading.selection)
        if line.startswith(">"):
            return Alignment(path, reading)
        if not word.startswith("#") and is_haps(line):
            return vcf(haps_input(path), reading)
        if re.fullmatch(r'[-+\d\s.,;"eE]*\d[\s,;"]*(#.*)?', line):
            return Matrix(path, reading.region, reading.selection)
        if not word.startswith(("#", ";")):
            hint = f" (line {number} is {shown(line)})"
            break
    raise InputError(
        f"{path} is in no format that is read here{hint}; give a VCF or BCF with its header, VCF "
        "Zarr, .haps, an alignment in FASTA, .trees, .tsz, ARGweaver .sites or an Arbores matrix"
    )


def open_source(data: object, reading: Reading, vcf: type[Vcf] = Vcf) -> Source:
    if isinstance(data, tskit.TreeSequence):
        return TreeSequenceSource(data, "the tree sequence", reading)
    if not isinstance(data, str | os.PathLike):
        raise InputError(
            f"the input must be a path or a tskit.TreeSequence, not {type(data).__name__}"
        )
    path = Path(os.path.expanduser(os.fsdecode(data)))
    if os.path.isdir(path) and is_zarr(path):
        return vcf(zarr_input(path, reading), reading)
    path = local_file(data, "the input")
    with open_bytes(path) as file:
        magic = file.read(4)
    if magic == _ZIP and is_zarr(path):
        return vcf(zarr_input(path, reading), reading)
    if magic in (_KASTORE, _ZIP):
        return TreeSequenceSource(_load(path, magic), str(path), reading)
    if magic == b"BCF\x02":
        return vcf(vcf_input(path, reading.region, binary=True), reading)
    if not magic:
        raise InputError(f"{path} is empty; check the step that wrote it")
    return _open_text(path, reading, vcf)
