"""Where each record's ancestral allele comes from: the input, REF, nowhere, or a FASTA file."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs.genome.contigs import LacksContig, Wanted, contig_key, needs_contig
from arbores_ts._inputs.source import Batch, Source
from arbores_ts._inputs.text import Faults, lines, local_file, pieces, shown, some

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


def _name(header: str) -> str:
    match = _ENSEMBL.fullmatch(header) or _PIECE.fullmatch(header)
    return match["name"] if match else header


def first_contig(path: Path) -> str:
    header = next((line[1:].split() for _, line in lines(path) if line.startswith(">")), [])
    return _name("".join(header[:1]))


class Fasta:
    """Reads on only as far as the contig that is asked for.

    From the second contig on, the sequences that are passed are kept if they are `wanted`. One that
    was passed before then costs one more pass.
    """

    def __init__(self, path: Path, wanted: Wanted) -> None:
        self.path, self._wanted = path, wanted
        self._names: dict[str, str] = {}
        self._kept: dict[str, tuple[str, bytes]] = {}
        self._served: set[str] = set()
        self._parts: Iterator[str] = iter(())
        self._header: str | None = None
        self._faults = Faults()

    def _skip(self, bases: list[bytes] | None = None) -> str | None:
        """The first word of the next header. What lies before it is added to `bases`."""
        with self._faults.remembered():
            for piece in self._parts:
                if piece.startswith(">"):
                    return (piece[1:].split() or [""])[0]
                if bases is not None and not piece.startswith((";", "#")):
                    text = piece.replace("\xa0", "").encode("ascii", "replace")
                    bases.append(text.translate(None, b" \t\r\n").upper())
        return None

    def _find(self, contig: str | None) -> tuple[str, bytes]:
        asked = None if contig is None else contig_key(contig)
        if asked in self._kept:
            return self._kept.pop(asked)
        wanted = self._wanted if self._served else None
        if asked in self._names or not self._names:
            self._parts = _parts(self.path)
            self._header = self._skip()
        while (header := self._header) is not None:
            key = contig_key(name := _name(header))
            self._names.setdefault(key, name)
            is_new = key not in self._served and key not in self._kept
            bases: list[bytes] = []
            is_kept = asked in (None, key) or bool(is_new and wanted and wanted(key))
            self._header = self._skip(bases if is_kept else None)
            if asked is None and self._header is not None:
                raise needs_contig(self.path, name, self._header)
            if asked in (None, key):
                return header, b"".join(bases)
            if is_kept:
                self._kept[key] = header, b"".join(bases)
        if not self._names:
            raise InputError(f"--ancestral {self.path} has no '>' line; give a FASTA file")
        raise LacksContig(
            f"--ancestral {self.path} has no sequence for contig {shown(contig or '')}, only "
            f"{some(self._names.values())}; give the file for this contig, or rename the sequence "
            "in it"
        )

    def read(self, contig: str | None) -> Ancestral:
        try:
            header, sequence = self._find(contig)
        finally:
            self._served.add(contig_key(contig or ""))
        if not (match := _ENSEMBL.fullmatch(header) or _PIECE.fullmatch(header)):
            return _looking_up(self.path, 1, sequence)
        before = int(match["end"]) - len(sequence)
        start = int(re.findall(r"(\d+)[-:]\d+(?::1)?$", header)[0])
        if before not in (start, start - 1):
            raise InputError(
                f"--ancestral {self.path} has {len(sequence):,} bases, which is not what its '>' "
                "line says; copy the file again"
            )
        return _looking_up(self.path, before + 1, sequence)


def _looking_up(path: Path, first: int, sequence: bytes) -> Ancestral:
    """`first` is the position of the first base."""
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


def own_alleles(choice: str, source: Source) -> Ancestral:
    if choice == "ref" and not source.rules.has_reference:
        raise InputError(
            f"{source.label} has no reference alleles; use --ancestral unknown, or a FASTA file"
        )
    return _MODES[choice]
