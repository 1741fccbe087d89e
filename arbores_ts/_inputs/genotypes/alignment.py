"""An alignment in FASTA: a sequence for each haplotype, with its first column at position 1."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs import intervals
from arbores_ts._inputs.genotypes.bases import CODES, base_batch
from arbores_ts._inputs.source import Batch, Layout, Reading, Rules, batch_size
from arbores_ts._inputs.text import checked_name, line_error, lines, shown
from arbores_ts._problem import MISSING

#: IUPAC's codes for two or three bases.
_AMBIGUOUS = b"RYSWKMBDHV"
_KNOWN = b"ACGT01NX-?" + _AMBIGUOUS


def _read_sequences(path: Path) -> tuple[list[str], list[bytearray]]:
    names: list[str] = []
    sequences: list[bytearray] = []
    for number, line in lines(path):
        if line.startswith(">"):
            names.append(checked_name("".join(line[1:].split()[:1]), path, number))
            if not names[-1]:
                raise line_error(path, number, "the sequence has no name; write one after the >")
            sequences.append(bytearray())
        elif not line.startswith((";", "#")):
            bases = "".join(line.split()).upper().replace("U", "T").encode(errors="replace")
            if other := bases.translate(None, _KNOWN):
                letter = shown(other.decode(errors="replace")[0])
                message = f"{letter} is not a base; write A, C, G, T, or N or - for missing"
                raise line_error(path, number, message)
            sequences[-1] += bases
    for name, sequence in zip(names, sequences, strict=True):
        if len(sequence) != len(sequences[0]) or not sequence:
            raise InputError(
                f"{path}: {shown(name)} has {len(sequence):,} bases, and {shown(names[0])} has "
                f"{len(sequences[0]):,}; align the sequences, or copy the file again if it was cut"
            )
    return names, sequences


class Alignment:
    format = "FASTA alignment"
    rules = Rules(has_reference=False, keeps_invariant=False)

    def __init__(self, path: Path, reading: Reading) -> None:
        self.label = str(path)
        self.contig = reading.region.contig
        self.all_names, self._sequences = _read_sequences(path)
        self._kept = reading.selection.indexes(self.all_names, self.label)
        self.names = [self.all_names[i] for i in self._kept]
        self._left, self._right = reading.region.clip(1, len(self._sequences[0]) + 1, self.label)
        self._unobserved: list[np.ndarray] = []

    def batches(self) -> Iterator[Batch]:
        size = batch_size(len(self._sequences))
        for start in range(self._left, self._right, size):
            positions = np.arange(start, min(start + size, self._right))
            text = b"".join(each[start - 1 : positions[-1]] for each in self._sequences)
            codes = CODES[np.frombuffer(text, np.uint8)].reshape(-1, len(positions)).T
            called = (codes[:, self._kept] != MISSING).any(axis=1)
            self._unobserved.append(intervals.union(positions[~called, None] + [0, 1]))
            differs = called & (codes != codes[:, :1]).any(axis=1)
            if differs.any():
                yield base_batch(positions[differs], codes[differs], self._kept)

    def _warnings(self) -> list[str]:
        kept = (self._sequences[i][self._left - 1 : self._right - 1] for i in self._kept)
        ambiguous = sum(len(bases) - len(bases.translate(None, _AMBIGUOUS)) for bases in kept)
        if not ambiguous:
            return []
        return [
            f"{self.label} has {ambiguous:,} ambiguity codes, which are treated as missing; if "
            "they are a diploid's heterozygotes, ages will be too young, so give a VCF instead"
        ]

    def layout(self) -> Layout:
        order = np.arange(len(self.names), dtype=np.int32)
        return Layout(
            self._left,
            self._right,
            float(self._right),
            order,
            self.names,
            tuple(self.names),
            order,
            unobserved=intervals.union(*self._unobserved),
            warnings=self._warnings(),
            has_invariant=True,
        )
