"""Genotype likelihoods from PL or GL, or from their local forms (VCF 4.5, section 1.6.2)."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from arbores_ts._inputs.individuals.haploids import Haploids
from arbores_ts._inputs.source import ABSENT
from arbores_ts._inputs.vcf import local_alleles
from arbores_ts._inputs.vcf.calls import Calls
from arbores_ts._inputs.vcf.sample_fields import SampleFields
from arbores_ts._problem import MISSING, NO_LIKELIHOOD

KEYS = ("PL", "GL")
#: log10 of the least likelihood, which keeps every genotype possible in single precision.
_FLOOR = -30.0
_MALFORMED = "has a PL or GL that is not one number for each genotype; mend the record"
_LOCAL_REMEDY = f"{local_alleles.REMEDY}, or leave out --likelihoods"


def log_likelihoods(pl: str, gl: str) -> list[float] | None:
    """To base 10, in the file's order; None if any is missing, and ValueError if malformed."""
    for text, scale in ((pl, -0.1), (gl, 1.0)):
        parts = text.split(",")
        if "." not in parts and "" not in parts:
            values = [scale * float(part) for part in parts]
            if not any(map(math.isnan, values)) and math.isfinite(max(values)):
                return values
    return None


def wrong_scale(pl: str, gl: str) -> str:
    """What the values look like, if not what their field should hold. They must be well formed."""
    phred = log_likelihoods(pl, ".")
    values = [-10 * value for value in phred] if phred else log_likelihoods(".", gl) or [0.0]
    least, most = min(values), max(values)
    if least == most:
        return ""
    if phred:
        if most <= 0:
            return "PL of negative numbers, which look like logarithms"
        chances = least >= 0 and 0 < most < 0.9999 and abs(sum(values) - 1) < 0.02
        return "PL that looks like probabilities" * chances
    if least < 0:
        return ""
    return f"GL that looks like {'Phred values' if most > 1 else 'probabilities'}"


@functools.lru_cache(maxsize=64)
def _genotypes(alleles: int, ploidy: int) -> list[tuple[int, ...]]:
    """In the order of the specification."""
    if ploidy == 1:
        return [(a,) for a in range(alleles)]
    return [(a, b) for b in range(alleles) for a in range(b + 1)]


def _genotypes_for(values: int, alleles: int, ploidy: int) -> list[tuple[int, ...]]:
    """Those that so many values should be of. A haploid may have a diploid's."""
    return _genotypes(alleles, 1 if values == alleles and ploidy < 2 else 2)


class Alleles(NamedTuple):
    """What the likelihoods need to know of a record's alleles."""

    #: For each, the index of the first with the same spelling.
    same: tuple[int, ...]
    #: The index of the one that stands for any other, such as <*>, or MISSING.
    other: int = MISSING


class Cell(NamedTuple):
    """What one sample's likelihoods say. The default is nothing, so that GT stands."""

    #: The most likely genotype, in two slots.
    call: tuple[int, ...] = (ABSENT, ABSENT)
    logs: dict[tuple[int, ...], float] | None = None
    #: What is wrong with them, and the remedy.
    fault: str = ""
    #: As from `wrong_scale`.
    scale: str = ""
    #: The alleles that they are of, if those are local or not all of the record's.
    among: tuple[int, ...] = ()
    #: The one of those that speaks for the rest, or MISSING.
    other: int = MISSING
    #: It is a fault if GT has an allele that is not among them.
    must_hold_call: bool = False

    def weights(self, first: int, second: int) -> list[float]:
        """Of 0, 1 and 2 copies of the second allele."""
        if self.logs is None or second == MISSING:
            return [NO_LIKELIHOOD] * 3
        if self.among:
            first, second = (a if a in self.among else self.other for a in (first, second))
            if MISSING in (first, second):
                return [NO_LIKELIHOOD] * 3
        pairs = [(first, first), (min(first, second), max(first, second)), (second, second)]
        chosen = [(first,), (second,)] if self.call[1] == ABSENT else pairs
        logs = [self.logs[genotype] for genotype in chosen]
        top = max(logs)
        return [*(10 ** max(value - top, _FLOOR) for value in logs), 0.0][:3]


def read_whole(pl: str, gl: str, same: tuple[int, ...], ploidy: int) -> Cell:
    """`same` is as in `Alleles`, for the alleles that the values are of."""
    try:
        values = log_likelihoods(pl, gl)
    except ValueError:
        return Cell(fault=_MALFORMED)
    if values is None or len(values) == 1 or ploidy > 2:
        return Cell()
    genotypes = _genotypes_for(len(values), len(same), ploidy)
    if len(values) != len(genotypes):
        # Where GATK has removed every ALT allele, it may leave their likelihoods.
        return Cell(fault=_MALFORMED * (len(same) > 1))
    logs: dict[tuple[int, ...], float] = {}
    for listed, value in zip(genotypes, values, strict=True):
        genotype = tuple(sorted(same[allele] for allele in listed))
        if ploidy != 1 or genotype[0] == genotype[-1]:
            genotype = genotype[:1] if ploidy == 1 else genotype
            logs[genotype] = max(value, logs.get(genotype, value))
    best = max(logs, key=logs.__getitem__)
    if min(logs.values()) == logs[best] and (len(logs) > 1 or min(values) == max(values)):
        return Cell((MISSING, MISSING if len(best) == 2 else ABSENT))
    return Cell((*best, ABSENT)[:2], logs, scale=wrong_scale(pl, gl))


def _read_some(key: int, values: dict[tuple[int, ...], str], alleles: Alleles, ploidy: int) -> Cell:
    """The values of `KEYS[key]`, for every genotype of some of the record's alleles. They are
    read in the record's order, so that a tie between genotypes ends as it does in a whole PL."""
    own = sorted({genotype[0] for genotype in values})
    order = _genotypes(len(own), max(map(len, values)))
    text = ",".join(values[tuple(own[k] for k in genotype)] for genotype in order)
    among = tuple(alleles.same[allele] for allele in own)
    cell = read_whole("." if key else text, text if key else ".", among, ploidy)
    return cell._replace(among=among, other=alleles.other if alleles.other in among else MISSING)


def _read_incomplete(key: int, text: str, alleles: Alleles, ploidy: int) -> Cell:
    """A PL or GL with dots for the genotypes of some alleles, as merging files leaves it."""
    parts = text.split(",")
    genotypes = _genotypes_for(len(parts), len(alleles.same), ploidy)
    if len(parts) != len(genotypes):
        return Cell()
    values = {g: part for g, part in zip(genotypes, parts, strict=True) if part not in (".", "")}
    own = {allele for genotype in values for allele in genotype}
    if len(own) < 2 or len(values) != len(_genotypes(len(own), len(genotypes[0]))):
        return Cell()
    return _read_some(key, values, alleles, ploidy)


def _read_local(key: int, text: str, laa: str, la: str, alleles: Alleles, ploidy: int) -> Cell:
    try:
        own = local_alleles.listed(laa, la, len(alleles.same))
    except ValueError as fault:
        return Cell(fault=f"{fault}; {_LOCAL_REMEDY}")
    parts = local_alleles.unpadded(text)
    genotypes = _genotypes_for(len(parts), len(own), ploidy)
    if len(parts) < len(genotypes) <= text.count(",") + 1 or len(alleles.same) == 1:
        return Cell()
    name = local_alleles.LIKELIHOODS[key]
    misfit = Cell(
        fault=f"has an {name} that is not one number for each genotype of the alleles in its LAA "
        f"or LA; {_LOCAL_REMEDY}"
    )
    if len(parts) != len(genotypes):
        return misfit
    values = {tuple(sorted(own[k] for k in g)): v for g, v in zip(genotypes, parts, strict=True)}
    cell = _read_some(key, values, alleles, ploidy)
    return misfit if cell.fault else cell


def _read_any(texts: tuple[str, ...], alleles: Alleles, ploidy: int, bcftools: bool) -> Cell:
    """`texts` are those of KEYS, and then of any local likelihoods and their lists of alleles.
    `bcftools merge` pads LAA, and cuts it to the alleles that are likeliest."""
    cell = read_whole(texts[0], texts[1], alleles.same, ploidy)
    if cell != _NOTHING or ploidy > 2:
        return cell
    for key, text in enumerate(texts[2:4]):
        if text.strip(".,"):
            laa, la = texts[4:]
            laa = local_alleles.without_leftovers(laa, text) if bcftools else laa
            cell = _read_local(key, text, laa, la, alleles, ploidy)
            return cell._replace(must_hold_call=not bcftools)
    found = (_read_incomplete(key, texts[key], alleles, ploidy) for key in (0, 1))
    return next((cell for cell in found if cell != _NOTHING), _NOTHING)


_NOTHING = Cell()


class Likelihoods:
    """Those of one batch. Each distinct text is read once, as low depth gives few of them."""

    _read = staticmethod(_read_any)

    def __init__(
        self,
        fields: SampleFields,
        alleles: list[Alleles],
        calls: Calls,
        haploids: Haploids,
        localised_by_bcftools: bool,
    ) -> None:
        """If a haploid has a diploid's likelihoods, those of the homozygotes are used. Those of a
        pseudo-haploid are not used."""
        ploidy = np.where(haploids.chosen, 1, calls.ploidy * calls.called)
        keys: tuple[str, ...] = KEYS
        if fields.has(*local_alleles.LIKELIHOODS):
            keys += local_alleles.LIKELIHOODS + local_alleles.LISTS
        kinds: dict[tuple[tuple[str, ...], Alleles, int], int] = {((".", "."), Alleles(()), 0): 0}
        self._kind = np.zeros(ploidy.shape, np.int32)
        for row in fields.rows_with(*keys):
            texts, own = zip(*fields.values(row, *keys), strict=True), alleles[row]
            self._kind[row] = [
                kinds.setdefault((cell, own, copies), len(kinds))
                for cell, copies in zip(texts, ploidy[row].tolist(), strict=True)
            ]
        self._kind[:, haploids.pseudo] = 0
        self._cells = [self._read(*kind, localised_by_bcftools) for kind in kinds]
        self._drop_those_without(calls)
        self._calls = np.array([cell.call for cell in self._cells], np.int16)[self._kind]
        #: Records by individuals, as is the next: the likelihoods stand in place of GT.
        self.given = self._calls[:, :, 0] != ABSENT
        #: The local likelihoods are of one allele, and so say nothing.
        self.of_one_allele = np.array([len(cell.among) == 1 for cell in self._cells])[self._kind]

    def _drop_those_without(self, calls: Calls) -> None:
        """Likelihoods that lack an allele of GT cannot take its place."""
        is_partial = np.array([bool(cell.among) for cell in self._cells])
        rows, columns = np.nonzero(is_partial[self._kind])
        if not len(rows):
            return
        width = int(calls.alleles.max()) + 2
        called = np.maximum(calls.alleles[rows, :, columns], MISSING) + 1
        codes = self._kind[rows, columns, None].astype(np.int64) * width + called
        lacking = [
            code
            for code in np.unique(codes[called > 0]).tolist()
            if code % width - 1 not in self._cells[code // width].among
        ]
        chosen = np.isin(codes, lacking).any(axis=1)
        where = rows[chosen], columns[chosen]
        is_fault = np.array([cell.must_hold_call for cell in self._cells])[self._kind[where]]
        self._kind[where] = is_fault * len(self._cells)
        fault = f"has an allele in its GT that its LAA or LA does not list; {_LOCAL_REMEDY}"
        self._cells.append(Cell(fault=fault))

    def faults(self) -> Iterator[tuple[str, np.ndarray]]:
        """Each fault with its remedy, and the calls that have it."""
        for fault in dict.fromkeys(cell.fault for cell in self._cells if cell.fault):
            yield fault, np.array([cell.fault == fault for cell in self._cells])[self._kind]

    def on_wrong_scale(self) -> Iterator[tuple[str, np.ndarray]]:
        """Each wrong scale, with the calls that are on it."""
        for scale in sorted({cell.scale for cell in self._cells} - {""}):
            yield scale, np.array([cell.scale == scale for cell in self._cells])[self._kind]

    def against(self, calls: Calls) -> tuple[int, int]:
        """Of the homozygous calls with likelihoods: those that they would make homozygous for
        another allele, and all."""
        first = calls.alleles[:, 0]
        both = self.given & (first >= 0) & (first == calls.alleles[:, -1])
        best, second = self._calls[both].T
        opposite = (best >= 0) & (best != first[both]) & (second != first[both])
        return int(opposite.sum()), int(both.sum())

    def call(self, calls: Calls) -> Calls:
        """These calls, with the most likely genotype wherever there are likelihoods."""
        alleles = calls.widened(2).alleles
        by_individual = alleles.transpose(0, 2, 1)
        by_individual[self.given] = ABSENT
        by_individual[self.given, :2] = self._calls[self.given]
        ploidy = (alleles != ABSENT).sum(axis=1, dtype=np.int16)
        return Calls(alleles, ploidy, calls.unphased & ~self.given)

    def weights(self, rows: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Rows of `Problem.likelihoods`, given the index of each record's two alleles."""
        kinds = self._kind[rows]
        weights = np.empty((*kinds.shape, 3), np.float32)
        for pair in set(zip(first.tolist(), second.tolist(), strict=True)):
            chosen = (first == pair[0]) & (second == pair[1])
            distinct, index = np.unique(kinds[chosen], return_inverse=True)
            table = np.array([self._cells[kind].weights(*pair) for kind in distinct], np.float32)
            weights[chosen] = table[index.reshape(-1, kinds.shape[1])]
        return weights
