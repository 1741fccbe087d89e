"""The maps, masks and ancestral sequence of each contig, from files that are each read once."""

import functools
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs.demography.epochs import read_sizes
from arbores_ts._inputs.demography.family import check_learning
from arbores_ts._inputs.demography.placement import place
from arbores_ts._inputs.demography.population_tree import checked_populations
from arbores_ts._inputs.demography.size_files import Units
from arbores_ts._inputs.demography.structure import checked_timeline
from arbores_ts._inputs.genome import masks
from arbores_ts._inputs.genome.contigs import ByContig, LacksContig, Wanted, contig_key
from arbores_ts._inputs.genome.map_files import MapFile
from arbores_ts._inputs.genome.rates import Rates, as_rates
from arbores_ts._inputs.genotypes.ancestral import Ancestral, Fasta, first_contig, own_alleles
from arbores_ts._inputs.genotypes.tree_sequence import TreeSequenceSource
from arbores_ts._inputs.individuals.ages import read_ages
from arbores_ts._inputs.individuals.populations import population_labels
from arbores_ts._inputs.options import as_file, as_number
from arbores_ts._inputs.request import Options, is_pattern, listed
from arbores_ts._inputs.source import Source, Unusable
from arbores_ts._inputs.text import local_file, name_key, shown
from arbores_ts._problem import Epochs
from arbores_ts._settings import EACH_CONTIG

_ONE_EACH = f"give a file with a column of contigs, or one for each by a path with {EACH_CONTIG}"


class _Rates(NamedTuple):
    rates: Rates
    mean: float
    #: They are a map that would fit any contig.
    is_nameless: bool


class ContigRates(NamedTuple):
    mutation: Rates
    recombination: Rates
    #: Those of the two over the whole contig.
    means: tuple[float, float]
    #: The labels of the maps that do not say which contig they are of.
    nameless: tuple[str, ...]
    warnings: list[str]


class ContigMasks(NamedTuple):
    #: What is in any mask, or not accessible.
    covered: masks.Coverage
    #: The places in `Options.masks` of those that have rows for the contig.
    used: tuple[int, ...]
    warnings: list[str]
    #: Those of the warnings that say so of the others.
    unused: list[str]


def for_one_contig(label: str) -> InputError:
    return InputError(
        f"{label} does not say which contig it is of, and there are several; {_ONE_EACH} (in "
        "Python, also a dictionary by contig)"
    )


def _for_contig(value: Any, option: str, contig: str | None) -> Any:
    """An item of `listed`."""
    if not isinstance(value, dict) and not is_pattern(value):
        return value
    if contig is None:
        raise InputError(f"{option} is given by contig, and the input names none; use --region")
    if not isinstance(value, dict):
        return local_file(str(value).replace(EACH_CONTIG, contig), option)
    if contig_key(contig) not in value:
        raise LacksContig(f"{option} has no entry for contig {shown(contig)}; add one")
    return value[contig_key(contig)]


def _only_one(
    values: list[Any],
    option: str,
    contig: str | None,
    read: Callable[[Any, bool, list[str]], Any],
    warnings: list[str],
    is_one_of_several: bool,
) -> Any:
    """What is `read` from the one value that has the contig. `read` is told if it is its own."""
    found = []
    for value in values:
        notes: list[str] = []
        try:
            own = _for_contig(value, option, contig)
            found.append((own, read(own, own is not value, notes), notes))
        except LacksContig:
            if not is_one_of_several:
                raise
    if not found:
        raise LacksContig(
            f"none of the files of {option} has contig {shown(contig or '')}; add its file, or "
            "rename the contig in it"
        )
    if len(found) > 1:
        first, second = sorted(str(own) for own, _, _ in found)[:2]
        raise InputError(
            f"{option} {first} and {second} both apply to contig {shown(contig or '')}; give one "
            f"file for a contig, which names it, or a path with {EACH_CONTIG}"
        )
    warnings += found[0][2]
    return found[0][1]


class SideFiles:
    """`wanted` has the contigs whose rows are kept, and `sequenced` those whose bases are."""

    def __init__(self, options: Options, wanted: Wanted = None, sequenced: Wanted = None) -> None:
        self._options, self._wanted, self._sequenced = options, wanted, sequenced
        self._known: dict[tuple[object, ...], Any] = {}
        self._latest: dict[str, tuple[str | None, Any]] = {}

    def _once(self, key: tuple[object, ...], make: Callable[[], Any], keep: bool = True) -> Any:
        if not keep:
            return make()
        if key not in self._known:
            self._known[key] = make()
        return self._known[key]

    def _of_contig(self, what: str, contig: str | None, make: Callable[[], Any]) -> Any:
        """The loci of a contig follow each other, so only the latest is kept, or its error."""
        if what not in self._latest or self._latest[what][0] != contig:
            self._latest.pop(what, None)
            try:
                self._latest[what] = contig, make()
            except InputError as error:
                self._latest[what] = contig, error
        if isinstance(found := self._latest[what][1], InputError):
            raise found.with_traceback(None)
        return found

    def _near(
        self,
        option: str,
        values: list[Any],
        contig: str | None,
        contigs_of: Callable[[Path], Iterable[str] | None],
    ) -> list[int]:
        """The places of the values that may have the contig. All are asked for the first contig,
        after which they know their own."""
        if (
            contig is None
            or len(values) == 1
            or self._once((option, "first"), lambda: contig) == contig
        ):
            return [*range(len(values))]

        def keys_of(i: int) -> Iterable[str] | None:
            is_file = isinstance(values[i], Path) and not is_pattern(values[i])
            names = contigs_of(values[i]) if is_file else None
            return map(contig_key, names) if names else None

        index = self._once((option, "index"), lambda: ByContig(range(len(values)), keys_of))
        return index.near(contig)

    def _map_file(self, kind: str, path: Path, is_own: bool = False) -> MapFile:
        table, wanted = self._options.edition.map_table, None if is_own else self._wanted
        return self._once((kind, path), lambda: MapFile(table(path), kind, wanted), not is_own)

    def _read_rates(
        self, kind: str, contig: str | None, value: Any, is_own: bool, warnings: list[str]
    ) -> _Rates:
        option = f"--{kind}-rate"
        file = self._map_file(kind, value, is_own) if isinstance(value, Path) else None
        fits_any = not is_own and (file is None or file.contigs is None)

        def read() -> tuple[_Rates, list[str]]:
            notes: list[str] = []
            label = option if file is None else f"{option} {value}"
            rates = as_rates(value if file is None else file.read(contig, notes), option, label)
            return _Rates(rates, rates.mean(), fits_any and as_number(value) is None), notes

        rates, notes = self._once((kind, id(value)), read, fits_any)
        warnings += notes
        return rates

    def _rates(self, kind: str, contig: str | None, warnings: list[str]) -> _Rates:
        option, given = f"--{kind}-rate", getattr(self._options.settings, f"{kind}_rate")

        def checked(value: Any) -> Any:
            if isinstance(given, list):
                return local_file(value, option)
            return value if as_number(value) is not None else as_file(value, option) or value

        values = self._once((kind,), lambda: listed(given, checked) or [given])
        near = self._near(option, values, contig, lambda path: self._map_file(kind, path).contigs)
        read = functools.partial(self._read_rates, kind, contig)
        return _only_one([values[i] for i in near], option, contig, read, warnings, len(values) > 1)

    def rates(self, contig: str | None) -> ContigRates:
        def read() -> ContigRates:
            warnings: list[str] = []
            both = [self._rates(kind, contig, warnings) for kind in ("mutation", "recombination")]
            nameless = tuple(each.rates.label for each in both if each.is_nameless)
            means = both[0].mean, both[1].mean
            return ContigRates(both[0].rates, both[1].rates, means, nameless, warnings)

        return self._of_contig("rates", contig, read)

    def _bed(self, path: Path, opposite: set[str], is_own: bool = False) -> masks.Bed:
        wanted = None if is_own else self._wanted
        make = functools.partial(self._options.edition.bed, path, opposite, wanted)
        return self._once(("bed", path, opposite is masks.CALLED), make, not is_own)

    def _masks(self, source: Source) -> ContigMasks:
        options, contig = self._options, source.contig
        warnings: list[str] = []
        parts, used, unused = [], [], []
        values = options.edition.masks_in_use(options.masks, warnings)
        for i in self._near("--mask", values, contig, lambda x: self._bed(x, masks.CALLED).contigs):
            try:
                path = _for_contig(values[i], "--mask", contig)
            except LacksContig:
                continue
            bed = self._bed(path, masks.CALLED, path is not values[i])
            parts.append(covered := bed.read(source, warnings))
            if covered:
                used.append(i)
            else:
                unused.append(masks.masks_nothing(bed, source))
                warnings.append(unused[-1])

        def read(path: Path, is_own: bool, notes: list[str]) -> masks.Coverage:
            bed = self._bed(path, masks.UNCALLED, is_own)
            return masks.inaccessible(bed, source, notes, self._wanted is None)

        if values := options.accessible:
            option, several = "--accessible", len(values) > 1
            near = self._near(
                option, values, contig, lambda x: self._bed(x, masks.UNCALLED).contigs
            )
            try:
                chosen = [values[i] for i in near]
                parts.append(_only_one(chosen, option, contig, read, warnings, several))
            except LacksContig as error:
                raise Unusable(str(error), "not in --accessible") from None
        return ContigMasks(masks.combined(parts), tuple(used), warnings, unused)

    def masks(self, source: Source) -> ContigMasks:
        return self._of_contig("masks", source.contig, lambda: self._masks(source))

    def ancestral(self, source: Source) -> tuple[Ancestral, str | Path]:
        """And the choice or the file that gives it."""

        def read(value: Any, is_own: bool, _: list[str]) -> tuple[Ancestral, str | Path]:
            if not isinstance(value, Path):
                return own_alleles(value, source), value
            make = functools.partial(Fasta, value, self._sequenced)
            return self._once(("fasta", value), make, not is_own).read(source.contig), value

        def firsts(value: Any) -> list[str] | None:
            is_file = isinstance(value, Path) and not is_pattern(value)
            return [contig_key(first_contig(value))] if is_file else None

        def find() -> tuple[Ancestral, str | Path]:
            chosen = choices = self._options.ancestral
            if (several := len(choices) > 1) and contig is not None:
                # To know all the contigs of a file would take a pass over it.
                chosen = self._once(("fasta",), lambda: ByContig(choices, firsts)).near(contig)
            return _only_one(chosen or choices, "--ancestral", contig, read, [], several)

        contig = source.contig
        return self._of_contig(f"ancestral {source.rules.has_reference}", contig, find)

    def sizes(self, mutation_rate: float, warnings: list[str]) -> tuple[Epochs, str] | None:
        """Those that were given, and where they came from. The rate is the mean."""
        options, given = self._options, self._options.settings.population_size
        if given is None:
            return None

        def read() -> tuple[tuple[Epochs, str], list[str]]:
            notes: list[str] = []
            units = Units(options.ploidy, mutation_rate, options.generation_time)
            return read_sizes(given, units, options.edition.size_table, notes), notes

        sizes, notes = self._once(("sizes", mutation_rate), read)
        warnings += notes
        return sizes

    def ages(
        self, source: Source, mutation_rate: float, warnings: list[str]
    ) -> dict[str, float] | None:
        """As `read_ages`, for the first source that asks. The sizes are checked on the way."""

        def read() -> tuple[dict[str, float] | None, list[str]]:
            notes: list[str] = []
            sizes, options = self.sizes(mutation_rate, []), self._options
            size_file = sizes is not None and os.path.isfile(sizes[1])
            given, years = options.settings.ages, options.generation_time
            return read_ages(given, source, years, size_file, notes), notes

        ages, notes = self._once(("ages",), read)
        warnings += notes
        return ages

    def check_demes(self, source: Source, listed: dict[str, float] | None) -> None:
        """Holds the first source's individuals, of the `listed` ages, against --demography.

        A tree sequence may have its own populations and ages, and is checked once it is read.
        """
        options, model = self._options, self._options.model

        def check() -> None:
            if not options.has_demes or source.format in ("", TreeSequenceSource.format):
                return
            table, read = options.settings.populations, options.edition.read_populations
            labels = population_labels(table, source.names, None, read, [])
            own = source.label if table is None else None
            if model is None:
                checked_populations(source.names, labels, own, options.tree, [])
                return
            ages = np.array([(listed or {}).get(name_key(name), 0.0) for name in source.names])
            demes = place(model, source.names, labels, ages, own)
            timeline = checked_timeline(model, options.ploidy, demes, ages)
            if options.learning:
                check_learning(model, timeline, ages, options.learning)

        self._once(("demes",), check)
