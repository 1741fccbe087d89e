"""The options of reading, checked as far as they can be without the input."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs.demography.family import Learning
from arbores_ts._inputs.demography.graphs import Model, read_model
from arbores_ts._inputs.demography.newick_trees import GivenTree
from arbores_ts._inputs.editions import Edition, edition_numbered
from arbores_ts._inputs.genome.contigs import contig_key
from arbores_ts._inputs.genotypes.ancestral import parse_ancestral
from arbores_ts._inputs.individuals.samples import parse_individuals, parse_selection
from arbores_ts._inputs.options import checked_number
from arbores_ts._inputs.region import parse_region
from arbores_ts._inputs.source import Reading
from arbores_ts._inputs.text import local_file
from arbores_ts._settings import EACH_CONTIG, Settings


class Options(NamedTuple):
    #: For those that need no other form than they were given in.
    settings: Settings
    edition: Edition
    reading: Reading
    generation_time: float | None
    ploidy: int
    #: These three are as from `listed`.
    ancestral: list[Any]
    masks: list[Any]
    accessible: list[Any]
    ancestral_error: float
    #: --demography is one of these.
    model: Model | None
    tree: GivenTree | None
    #: If the demography, or part of it, is learned.
    learning: Learning | None
    #: The summary of the input of a run that is being resumed, or nothing.
    earlier: Mapping[str, Any]

    @property
    def has_demes(self) -> bool:
        return self.model is not None or self.learning is not None

    @property
    def makes_model(self) -> bool:
        """Whether the demes model is to be made from the data."""
        return self.model is None and self.learning is not None


def is_pattern(value: object) -> bool:
    return isinstance(value, str | Path) and EACH_CONTIG in str(value)


def listed(value: object, check: Callable[[Any], Any]) -> list[Any]:
    """The values of an option that may have one for each contig: each is checked, or a pattern for
    paths, or a dictionary of checked ones by `contig_key`."""
    if isinstance(value, dict):
        return [{contig_key(str(name)): check(each) for name, each in value.items()}]
    values = value if isinstance(value, list | tuple) else [] if value is None else [value]
    return [each if is_pattern(each) else check(each) for each in values]


def parse_options(
    data: Any, edition: int, keywords: dict[str, Any], earlier: Mapping[str, Any] | None = None
) -> Options:
    settings = Settings(data, **keywords).checked()
    if not isinstance(settings.likelihoods, bool | np.bool_):
        raise InputError(f"--likelihoods is {settings.likelihoods!r}; give True or False")
    reading = Reading(
        parse_region(settings.region),
        parse_selection(settings.samples, settings.samples_file),
        parse_individuals(settings.haploid, "--haploid"),
        settings.unphased or "error",
        bool(settings.likelihoods),
        parse_individuals(settings.pseudo_haploid, "--pseudo-haploid"),
    )
    if settings.populations is not None and not isinstance(settings.populations, Mapping):
        local_file(settings.populations, "--populations")
    rules, years = edition_numbered(edition), settings.generation_time
    return Options(
        settings,
        rules,
        rules.reading(reading),
        None if years is None else checked_number("generation-time", years),
        int(checked_number("ploidy", settings.ploidy)),
        listed(settings.ancestral, parse_ancestral) or [parse_ancestral(settings.ancestral)],
        listed(settings.mask, lambda each: local_file(each, "--mask")),
        listed(settings.accessible, lambda each: local_file(each, "--accessible")),
        checked_number("ancestral-error", settings.ancestral_error),
        *_demography(settings),
        earlier or {},
    )


def _demography(settings: Settings) -> tuple[Model | None, GivenTree | None, Learning | None]:
    given = None if settings.demography is None else read_model(settings.demography)
    learning = _learning(settings)
    if not isinstance(given, GivenTree):
        return given, None, learning
    if learning is None or learning.sizes_only:
        raise InputError(
            f"{given.label} is a Newick tree, which gives only the order of the splits; give "
            "--learn demography, or a demes model with the sizes and the times"
        )
    return None, given, learning


def _learning(settings: Settings) -> Learning | None:
    if not settings.learns_demography:
        return None
    patterns = settings.fix.split(",") if isinstance(settings.fix, str) else ()
    return Learning(patterns, not settings.learned & {"all", "demography"})
