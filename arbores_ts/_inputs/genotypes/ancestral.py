"""Where each record's ancestral allele comes from: the input, REF, nowhere, or a FASTA file."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs.genome.contigs import contig_key, needs_contig
from arbores_ts._inputs.source import Batch, Source
from arbores_ts._inputs.text import local_file, pieces, shown, some

Ancestral = Callable[[Batch], Sequence[str | None]]

_MODES: dict[str, Ancestral] = {
    "auto": lambda batch: batch.ancestral,
    "ref": lambda batch: [alleles[0] for alleles in batch.alleles],
    "unknown": lambda batch: [None] * len(batch.alleles),
}
# Ensembl's ancestral sequences, and pieces cut by samtools faidx or bedtools getfasta.
_ENSEMBL = re.compile(r"ANCESTOR_for_\w+:[^:]*:(?P<name>[^:]+):\d+:(?P<end>\d+):1")
_PIECE = re.compile(r"(?P<name>.+):\d+-(?P<end>\d+)")


def _parts(path: Path) -> Iterator[str]:
    """Each header line, and the text between them in large pieces of whole lines."""
    for text in pieces(path, 1 << 22):
        marked = ">" in text or ";" in text or "#" in text
        yield from re.split(r"([>;#].*)", text) if marked else [text]


def _read_fasta(path: Path, contig: str | None) -> tuple[int, bytes]:
    """The position of the contig's first base, and its bases."""
    names: list[str] = []
    parts: list[bytes] = []
    wanted, end = False, None
    for piece in _parts(path):
        if piece.startswith(">"):
            name = (piece[1:].split() or [""])[0]
            if wanted and contig is None:
                raise needs_contig(path, names[0], name)
            if wanted:
                break
            match = _ENSEMBL.fullmatch(name) or _PIECE.fullmatch(name)
            name, end = (match["name"], int(match["end"])) if match else (name, None)
            wanted = contig is None or contig_key(name) == contig_key(contig)
            names.append(name)
        elif wanted and not piece.startswith((";", "#")):
            bases = piece.replace("\xa0", "").encode("ascii", "replace")
            parts.append(bases.translate(None, b" \t\r\n").upper())
    if not names:
        raise InputError(f"--ancestral {path} has no '>' line; give a FASTA file")
    if not wanted:
        raise InputError(
            f"--ancestral {path} has no sequence for contig {shown(contig or '')}, only "
            f"{some(names)}; give the file for this contig, or rename the sequence in it"
        )
    sequence = b"".join(parts)
    if end is None:
        return 1, sequence
    stated = re.findall(r"(\d+)[-:]\d+(?::1)?$", match[0] if match else "")
    if end - len(sequence) not in (int(stated[0]), int(stated[0]) - 1):
        raise InputError(
            f"--ancestral {path} has {len(sequence):,} bases, which is not what its '>' line "
            "says; copy the file again"
        )
    return end - len(sequence) + 1, sequence


def _from_fasta(path: Path, contig: str | None) -> Ancestral:
    first, sequence = _read_fasta(path, contig)
    bases = np.frombuffer(b"N" + sequence, np.uint8)

    def look_up(batch: Batch) -> Sequence[str | None]:
        index = batch.positions - first + 1
        outside = (index >= len(bases)) | ((index < 1) & (batch.positions > 0))
        if outside.any():
            raise InputError(
                f"--ancestral {path} covers positions {first:,} to {first + len(bases) - 2:,}, but "
                f"there is a record at {batch.positions[outside][0]:,}; give the whole sequence "
                "of the same assembly"
            )
        return bases[np.maximum(index, 0)].tobytes().decode()

    return look_up


def parse_ancestral(value: object) -> str | Path:
    if isinstance(value, str):
        if value.strip().lower() in _MODES:
            return value.strip().lower()
        if "://" not in value and not os.path.exists(os.path.expanduser(value)):
            raise InputError(f"--ancestral {value!r} is not auto, ref, unknown or a FASTA file")
    return local_file(value, "--ancestral")


def ancestral_alleles(choice: str | Path, source: Source) -> Ancestral:
    if isinstance(choice, Path):
        return _from_fasta(choice, source.contig)
    if choice == "ref" and not source.rules.has_reference:
        raise InputError(
            f"{source.label} has no reference alleles; use --ancestral unknown, or a FASTA file"
        )
    return _MODES[choice]
