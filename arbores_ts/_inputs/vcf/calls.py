"""Decodes the sample columns of VCF records (specification 4.5, section 1.6.2)."""

import functools
import itertools
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs.source import ABSENT
from arbores_ts._inputs.text import shown
from arbores_ts._inputs.vcf.sample_fields import format_keys
from arbores_ts._inputs.vcf.stored_calls import FILL, NO_VALUE, Samples, StoredCalls
from arbores_ts._problem import MISSING

_CALL = re.compile(r"[|/]?(?:\d{1,4}|\.)(?:[|/](?:\d{1,4}|\.))*", re.ASCII)
#: The largest that `_CALL` allows.
_LAST_ALLELE = 9999
_DIGITS, _SEPARATORS = "0123456789.", "|/"
_SHORT_CALLS = [
    *("".join(call) for call in itertools.product(_DIGITS, _SEPARATORS, _DIGITS)),
    *_DIGITS,
]


def _pair_table(entries: dict[str, int]) -> np.ndarray:
    """A value for each pair of bytes, read as a little-endian uint16; negative for the rest."""
    table = np.full(1 << 16, -1000, np.int16)
    for pair, value in entries.items():
        table[int.from_bytes(pair.encode(), "little")] = value
    return table


# A short call's index is the sum over the two halves of "0|1:", or is given by "1:" alone.
_OPENING = _pair_table({call[:2]: i for i, call in enumerate(_SHORT_CALLS) if call[2:] == "0"})
_CLOSING = _pair_table({digit + end: i for i, digit in enumerate(_DIGITS) for end in ":\t"})
_HAPLOID = _pair_table({one + end: _SHORT_CALLS.index(one) for one in _DIGITS for end in ":\t"})


class Calls(NamedTuple):
    #: Records by slots by individuals: an allele's index, MISSING or ABSENT.
    alleles: np.ndarray
    #: Records by individuals, as are the rest: the number of slots written, or 0 in a
    #: reference block without GT.
    ploidy: np.ndarray
    #: The slots differ, and the call does not say which haplotype has which.
    unphased: np.ndarray

    @property
    def called(self) -> np.ndarray:
        return self.alleles.max(axis=1) >= 0

    @property
    def unphased_halves(self) -> np.ndarray:
        """Half a call without phase, ./1, cannot be given to either haplotype."""
        return self.unphased & (self.alleles == MISSING).any(axis=1)

    def widened(self, slots: int) -> "Calls":
        """With at least this many slots."""
        more = max(slots - self.alleles.shape[1], 0)
        padded = np.pad(self.alleles, [(0, 0), (0, more), (0, 0)], constant_values=ABSENT)
        return self._replace(alleles=padded)


class _Codes(dict[str, int]):
    """Numbers each distinct GT text, since a file has millions of calls and only a few texts."""

    def __init__(self) -> None:
        self.alleles: list[list[int]] = []
        self.unphased: list[bool] = []

    def __missing__(self, text: str) -> int:
        call = text.strip(' "') or "."
        if not _CALL.fullmatch(call):
            raise KeyError(text)
        call = call.lstrip(_SEPARATORS)
        alleles = [MISSING if part == "." else int(part) for part in re.split("[|/]", call)]
        self[text] = len(self.alleles)
        self.alleles.append(alleles)
        self.unphased.append("/" in call and len(set(alleles)) > 1)
        return self[text]

    def copy(self) -> "_Codes":
        codes = _Codes()
        codes.update(self)
        codes.alleles, codes.unphased = self.alleles.copy(), self.unphased.copy()
        return codes


@functools.cache
def _short_codes() -> _Codes:
    codes = _Codes()
    for call in _SHORT_CALLS:
        codes[call]
    return codes


def _first_bytes(columns: list[str], kept: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Four bytes from the start of each kept cell, as little-endian numbers by cell and record;
    and the number of cells in each record. A cell that a record lacks gets other bytes."""
    text = "\t".join([*columns, "\0\0\0\0"]).encode("ascii", "replace")  # a byte for each letter
    is_tab = np.frombuffer(text, np.uint8) == ord("\t")
    widths = np.fromiter(map(len, columns), np.intp, len(columns)) + 1
    cells = int(widths[0]) // 4
    if (
        cells > max(kept)
        and (widths == 4 * cells).all()
        and np.count_nonzero(is_tab) == cells * len(columns)
        and is_tab[3:-4:4].all()
    ):  # every cell is as wide as 0|1, so none need be searched for
        words = np.frombuffer(text, "<u4")[:-1].reshape(-1, cells)
        return np.ascontiguousarray(words.T[kept]), np.full(len(columns), cells)
    starts = np.append(0, np.flatnonzero(is_tab) + 1)
    firsts = starts.searchsorted(np.append(0, np.cumsum(widths)))
    chosen = starts.take(np.add.outer(kept, firsts[:-1]), mode="clip")
    return np.ndarray(len(text) - 3, "<u4", text, strides=(1,))[chosen], np.diff(firsts)


def _from_arrays(records: Sequence[StoredCalls]) -> Calls | None:
    """None if a call is malformed, or has padding before an allele. Its text then settles it."""
    # Slots by individuals by records, as `CallDecoder.decode` lays them out.
    stored = np.array([record.alleles for record in records]).T
    if not stored.size or stored.min() < FILL or stored.max() > _LAST_ALLELE:
        return None
    alleles = stored.astype(np.int16, order="C")
    written = alleles != FILL
    if (written[1:] & ~written[:-1]).any():
        return None
    written[0] = True  # A call that is all padding is a dot.
    alleles = np.where(written, np.where(alleles <= NO_VALUE, MISSING, alleles), ABSENT)
    ploidy = written.sum(axis=0, dtype=np.int16)
    unphased = (written & (alleles != alleles[0])).any(axis=0)
    unphased &= ~np.array([record.phased for record in records]).T
    return Calls(alleles[: ploidy.max()].transpose(2, 0, 1), ploidy.T, unphased.T)


class CallDecoder:
    def __init__(self, names: list[str], kept: list[int]) -> None:
        self._names = names
        self._kept = kept
        self._codes = _short_codes().copy()

    def decode(
        self,
        formats: list[str],
        samples: Sequence[Samples],
        error: Callable[[int, str], InputError],
    ) -> Calls:
        """Each record's FORMAT, and what follows it; `error` makes the error for a row."""
        if isinstance(samples[0], StoredCalls):
            if (calls := _from_arrays(cast(Sequence[StoredCalls], samples))) is not None:
                return calls
        columns = list(map(str, samples))
        # Records lie side by side in memory, as numpy is slow to reduce a short row of individuals.
        codes = self._decode_short(columns)
        if others := {keys for keys in set(formats) if keys.partition(":")[0] != "GT"}:
            codes[:, [keys in others for keys in formats]] = -1
        for row in np.flatnonzero(codes.min(axis=0) < 0).tolist():
            try:
                codes[:, row] = self._decode_one(formats[row], columns[row])
            except ValueError as problem:
                raise error(row, str(problem)) from None

        ploidy = np.array([len(alleles) for alleles in self._codes.alleles], np.int16).take(codes)
        slots = int(ploidy.max())
        padded = [(alleles + [ABSENT] * slots)[:slots] for alleles in self._codes.alleles]
        alleles = np.array(padded, np.int16).T.take(codes, axis=1)
        unphased = np.array(self._codes.unphased).take(codes)
        return Calls(alleles.transpose(2, 0, 1), ploidy.T, unphased.T)

    def _decode_short(self, columns: list[str]) -> np.ndarray:
        """Individuals by records. Nearly all calls fit in a cell's first four bytes. The others get
        a negative code, as do all of a record that has too many cells or too few."""
        words, counts = _first_bytes(columns, self._kept)
        first, second = words.astype(np.uint16), (words >> 16).astype(np.uint16)
        codes = _OPENING.take(first) + _CLOSING.take(second)
        if codes.min() < 0:
            codes = np.maximum(codes, _HAPLOID.take(first))
        codes[:, counts != len(self._names)] = -1
        return codes.astype(np.intp)

    def _decode_one(self, keys: str, text: str) -> list[int]:
        cells = text.split("\t")
        if len(cells) < len(self._names) or "".join(cells[len(self._names) :]).strip():
            filled = text.rstrip().count("\t") + 1
            raise ValueError(
                f"there are {filled} sample columns, but the header names {len(self._names)}; "
                "if the file was cut short, copy it again"
            )
        fields = format_keys(keys)
        if "GT" not in fields:
            return [self._codes["."]] * len(self._kept)
        codes, place = self._codes, fields.index("GT")
        try:
            if place == 0:
                return [codes[cells[i].partition(":")[0]] for i in self._kept]
            # Trailing fields may be dropped.
            return [codes["".join(cells[i].split(":")[place : place + 1])] for i in self._kept]
        except KeyError as unknown:
            raise ValueError(
                f"{shown(unknown.args[0])} is not a genotype such as 0|1; mend the record, "
                "or copy the file again if it was cut short"
            ) from None
