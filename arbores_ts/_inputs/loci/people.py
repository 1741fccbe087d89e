"""The same individuals in every input, in one order and with one ploidy each."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from arbores_ts._inputs.individuals.haploids import named
from arbores_ts._inputs.individuals.samples import Selection
from arbores_ts._inputs.loci.inputs import Survey
from arbores_ts._inputs.source import Layout, Reading
from arbores_ts._inputs.text import name_key, some

#: For each ploidy, the bases over which each individual is called with it.
Votes = dict[int, np.ndarray]


class People(NamedTuple):
    #: What messages call all the inputs.
    label: str
    all_names: list[str]
    names: list[str]
    #: Its selections list their names, so that they give the same in every input.
    reading: Reading
    #: By `name_key`, the label of an input that has the individual.
    holders: dict[str, str]


def choose_people(first: Survey, surveys: Sequence[Survey], reading: Reading) -> People:
    """Those of any of the `surveys` who are kept, in the order of the `first`."""
    label = first.label if len(surveys) == 1 else "the input"
    Selection().indexes(first.names, first.label)
    by_label = sorted(surveys, key=lambda each: each.label, reverse=True)
    holders = {name_key(name): each.label for each in by_label for name in each.names}
    all_names = first.names + sorted(holders.keys() - map(name_key, first.names))
    names = [all_names[i] for i in reading.selection.indexes(all_names, label)]

    def spelt_out(selection: Selection | None) -> Selection | None:
        chosen = [names[i] for i in np.flatnonzero(named(selection, all_names, names, label))]
        return Selection(selection.option, chosen, False) if selection and chosen else None

    listed = reading._replace(
        selection=Selection("--samples", names, False),
        haploid=spelt_out(reading.haploid),
        pseudo_haploid=spelt_out(reading.pseudo_haploid),
    )
    return People(label, all_names, names, listed, holders)


def mismatch(found: Survey, people: People) -> str | None:
    """What is wrong, if an input lacks some of the people."""
    own = set(map(name_key, found.names))
    if not (lacking := [name for name in people.names if name_key(name) not in own]):
        return None
    other = people.holders[name_key(lacking[0])]
    return (
        f"{found.label} lacks the individuals {some(lacking)} (it has {some(found.names)}), though "
        f"{some(lacking[:1])} is in {other}; give them the same names in every input, or keep "
        "those that all have with --samples"
    )


def ploidy_of(layout: Layout, individuals: int) -> np.ndarray:
    """Of each of a source's names."""
    return np.bincount(layout.columns % individuals, minlength=individuals)


def called_ploidy(layout: Layout, individuals: int) -> np.ndarray:
    """With 0 for those who have no call."""
    ploidy = ploidy_of(layout, individuals)
    if layout.uncalled:
        ploidy[list(layout.uncalled)] = 0
    return ploidy


def count_votes(ploidies: Sequence[np.ndarray], bases: Sequence[int]) -> Votes:
    table = np.array(ploidies)
    return {int(k): np.array(bases) @ (table == k) for k in np.unique(table) if k}


def usual_ploidy(votes: Iterable[Votes], individuals: int) -> np.ndarray:
    """That over most of the genome, and the greater in a tie. It is 0 for those never called."""
    total: Votes = {0: np.zeros(individuals, np.int64)}
    for own in votes:
        for ploidy, bases in own.items():
            total[ploidy] = total.get(ploidy, 0) + bases
    order = [0, *sorted(total.keys() - {0}, reverse=True)]
    return np.array(order)[np.argmax([total[ploidy] for ploidy in order], axis=0)]
