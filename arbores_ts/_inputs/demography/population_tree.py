"""From the populations, and perhaps a Newick tree of them, to a model and the record of its tree.

docs/methods/population-tree.md describes the steps.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs.demography import linkage
from arbores_ts._inputs.demography.demes_models import as_graph
from arbores_ts._inputs.demography.divergence import Divergence, Sums, divergence
from arbores_ts._inputs.demography.generic import deme_names, generic_graph
from arbores_ts._inputs.demography.graphs import Model, check_epochs
from arbores_ts._inputs.demography.moments import guess_numbers
from arbores_ts._inputs.demography.newick_trees import Clade, GivenTree, Split, splits_among
from arbores_ts._inputs.demography.structure import MOST_DEMES
from arbores_ts._inputs.individuals.populations import numbered
from arbores_ts._inputs.text import shown, some

_LABEL = "the model on the tree of populations"
#: With less support, a chosen split is in doubt; and with less than this, a given one is at odds
#: with data that have so many blocks.
_SURE, _AT_ODDS, _ENOUGH_BLOCKS = 0.95, 0.01, 10


class Populations(NamedTuple):
    #: Sorted, so that the model does not depend on the order of the individuals.
    labels: tuple[str, ...]
    #: For each haplotype.
    numbers: np.ndarray
    #: Those of the given tree.
    splits: list[Split] | None


class Start(NamedTuple):
    model: Model
    #: `summary["demography"]["tree"]`.
    record: dict[str, Any]

    @property
    def population_names(self) -> tuple[str, ...]:
        """By deme. One that has samples keeps their label."""
        return tuple(self.record["labels"].get(name, name) for name in self.model.names)

    def demes(self, populations: Populations) -> np.ndarray:
        names = self.population_names
        return np.array([*map(names.index, populations.labels)], np.int32)[populations.numbers]


def checked_populations(
    names: Sequence[str],
    labels: Sequence[str | None],
    own: str | None,
    tree: GivenTree | None,
    warnings: list[str],
) -> Populations:
    """The samples' `labels` are from --populations, or from the input that `own` names."""
    found, origin = numbered(labels)[0], own or "--populations"
    if not found or (len(found) == 1 and all(labels)):
        state = f"all the samples are of {shown(found[0])}" if found else f"{origin} names none"
        raise InputError(
            f"--learn demography needs two populations or more, and {state}; give them in "
            "--populations, or use --learn size for the history of one population"
        )
    if absent := {name: None for name, label in zip(names, labels, strict=True) if not label}:
        raise InputError(
            f"{origin} has no population for {some(list(absent))}, and --learn demography needs "
            "that of everyone; give them one in --populations, or leave them out with --samples"
        )
    if len(found) > MOST_DEMES:
        raise InputError(
            f"{origin} has {len(found):,} populations, and --learn demography takes up to "
            f"{MOST_DEMES}; merge some, or leave some out with --samples"
        )
    found = tuple(sorted(found))
    splits = None if tree is None else splits_among(tree, found, warnings)
    return Populations(found, np.array([found.index(str(label)) for label in labels]), splits)


def _newick(splits: Sequence[Split], labels: Sequence[str]) -> str:
    texts: dict[Clade, str] = {
        (k,): x if re.fullmatch(r"[\w.-]+", x) else "'" + x.replace("'", "''") + "'"
        for k, x in enumerate(labels)
    }
    for split in splits:
        texts[split.clade] = f"({','.join(texts[child] for child in split.children)})"
    return texts[splits[-1].clade] + ";"


def _measured(sums: Sums, mass: float, ages: np.ndarray, labels: Sequence[str]) -> Divergence:
    if not mass or not sums.table[:, 0].any():
        raise InputError(
            "the times and sizes cannot be estimated without variants and a mutation rate above "
            "0; give a demes model as --demography"
        )
    found = divergence(sums, mass, ages)
    for i, j in np.argwhere(np.triu(np.isnan(found.times[0]), 1)):
        raise InputError(
            f"no site is called in both {shown(labels[i])} and {shown(labels[j])}, so their split "
            "cannot be placed; leave one out with --samples, or give a demes model as --demography"
        )
    return found


def _new_start(
    populations: Populations, found: Divergence, ages: np.ndarray, ploidy: int, warnings: list[str]
) -> Start:
    labels, given = populations.labels, populations.splits
    oldest = [float(ages[populations.numbers == k].max()) for k in range(len(labels))]
    taken = {*ages.tolist()}
    guess = guess_numbers(given or linkage.average_linkage(found.times[0]), found, oldest, taken)
    names, replicates = deme_names(labels, guess.splits), len(found.times) - 1
    graph = as_graph(generic_graph(guess, names, ploidy, taken), _LABEL)
    check_epochs(graph, _LABEL)
    model = Model(graph, _LABEL, None, is_generic=True)
    has_choice = len(labels) > 2 and found.blocks > 1
    counts, splits = linkage.bootstrap(found) if has_choice else None, []
    for split in guess.splits:
        demes = sorted((names[child] for child in split.children), key=model.names.index)
        support = counts[split.children] / replicates if counts and not given else None
        is_clear = linkage.is_clear(found, split)
        splits.append(
            dict(demes=demes, time=f"time.{demes[0]}", support=support, is_clear=is_clear)
        )
    if given and counts and found.blocks >= _ENOUGH_BLOCKS:
        if min(linkage.replicates_with(x.clade, counts) for x in given) < _AT_ODDS * replicates:
            own = _newick(linkage.average_linkage(found.times[0]), labels)
            warnings.append(
                f"the divergence between the populations speaks against the tree of --demography, "
                f"and for {own} so check the tree and --populations. Gene flow can also do that"
            )
    record = {
        "newick": _newick(guess.splits, labels),
        "source": "given" if given else "data",
        "splits": splits,
        "blocks": found.blocks,
        "labels": {names[k,]: label for k, label in enumerate(labels)},
    }
    return Start(model, record)


def _tree_warnings(record: Mapping[str, Any]) -> list[str]:
    def named(split: Mapping[str, Any]) -> str:
        return " and ".join(shown(record["labels"].get(name, name)) for name in split["demes"])

    warnings, splits = list[str](), record["splits"]
    if record["source"] == "data" and len(splits) > 1:
        weakest = min(splits, key=lambda split: split["support"] or 0)
        if (support := weakest["support"]) is None or record["blocks"] < _ENOUGH_BLOCKS:
            how = "there is too little sequence to be sure of it"
        elif support < _SURE:
            how = f"it is in doubt, as the split of {named(weakest)} has {support:.0%} support"
        else:
            how = f"each split has {support:.0%} support" + " or more" * (support < 1)
        warnings.append(
            f"the tree of the populations was chosen from the data, as {record['newick']} and "
            f"{how}. The intervals take it as known; to try another, give it as --demography"
        )
    remedy = "merge their labels if they are one population"
    if record["blocks"] < _ENOUGH_BLOCKS:
        remedy = "there is too little sequence to tell, so give more"
    for split in splits:
        if not split["is_clear"]:
            some_of = "some of " * (len(split["demes"]) > 2)
            warnings.append(
                f"the data show no split between {some_of}{named(split)}, as their net divergence "
                f"is not clearly above 0, so {split['time']} is no evidence of one; {remedy}"
            )
    if renamed := [f"{shown(x)} is {name}" for name, x in record["labels"].items() if name != x]:
        warnings.append(
            "a deme's name has only letters, digits and underscores, and no digit first, so in the "
            f"model and its parameters {', '.join(renamed)}"
        )
    return warnings


def make_start(
    populations: Populations,
    sums: Sums,
    mass: float,
    ages: np.ndarray,
    ploidy: int,
    earlier: Mapping[str, Any],
    warnings: list[str],
) -> Start:
    """`mass` is the mutation rate summed over the called bases. `earlier` is the summary of a run
    that is being resumed, which keeps its model if it is given the same populations and tree."""
    found = _measured(sums, mass, ages, populations.labels)
    start = _new_start(populations, found, ages, ploidy, warnings)
    depths = sorted({split.depth for split in populations.splits or ()})
    start.record["basis"] = basis = [
        [*populations.labels],
        sorted([[*x.clade], x.name, depths.index(x.depth)] for x in populations.splits or ()),
    ]
    kept = earlier.get("demography") or {}
    if kept.get("tree", {}).get("basis") == basis:
        start = Start(start.model._replace(graph=as_graph(kept["graph"], _LABEL)), kept["tree"])
    warnings += _tree_warnings(start.record)
    return start
