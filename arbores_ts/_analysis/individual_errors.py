"""Each individual's learned rates of error, and the individuals whose rates stand out."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from arbores_ts._analysis import samples

if TYPE_CHECKING:
    from arbores_ts._analysis.posterior import Posterior

#: The parameters that are by individual and kind, with what each counts and in what.
RATES = {
    "individual_genotype_error": ("miscalls", "an allele"),
    "individual_false_variants": ("false variants", "a base"),
}
KINDS = ("C>T and G>A", "other")
SPECTRUM, MUTATION_KINDS = "mutation_spectrum", ("C>T and G>A", "T>C and A>G", "other")

#: A rate stands out if it is so many times that of the median other individual, in all but this
#: share of the draws.
_FACTOR, _DOUBT = 3, 0.025
#: With fewer draws that cannot be told, and more are not needed.
_FEWEST_DRAWS, _MOST_DRAWS = 5, 200
_NAMED = 5


class Unusual(NamedTuple):
    name: str
    #: One of RATES, and the individual and the kind in it.
    rate: str
    place: tuple[int, int]
    mean: float
    #: The median of the other individuals' means.
    usual: float

    @property
    def title(self) -> str:
        return f"{KINDS[self.place[1]]} {RATES[self.rate][0]} {RATES[self.rate][1]}"


def are_learned(posterior: Posterior) -> bool:
    return "false_variants" in posterior._sampled


def find_unusual(posterior: Posterior) -> list[Unusual]:
    """The most extreme come first."""
    draws, people = posterior._draws, samples.individuals(next(posterior._parts())[0])
    if len(people) < 2 or len(draws) < _FEWEST_DRAWS:
        return []
    chosen: dict[str, list[np.ndarray]] = {rate: [] for rate in RATES}
    for draw in draws[:: -(-len(draws) // _MOST_DRAWS)]:
        arrays = draw.read_parameters()
        for rate, values in chosen.items():
            values.append(arrays[rate])
    found = []
    for rate, values in chosen.items():
        means, lower = np.mean(values, axis=0), np.quantile(values, _DOUBT, axis=0)
        for i, kind in np.argwhere(lower > _FACTOR * means.min(axis=0)).tolist():
            usual = float(np.median(np.delete(means[:, kind], i)))
            if lower[i, kind] > _FACTOR * usual:
                found.append(Unusual(people[i].name, rate, (i, kind), means[i, kind], usual))
    return sorted(found, key=lambda one: -one.mean / one.usual)


def sentence(posterior: Posterior) -> str:
    """For the verdict. It is empty if no individual stands out."""
    found = find_unusual(posterior) if are_learned(posterior) else []
    worst = list({one.name: one for one in reversed(found)}.values())
    worst.sort(key=found.index)
    parts = [
        f"{one.name} ({one.mean:.2g} {one.title}, against {one.usual:.2g} in most)"
        for one in worst[:_NAMED]
    ]
    parts += [f"{len(worst) - _NAMED} more"] * (len(worst) > _NAMED)
    return f"Errors stand out, and are allowed for, in {', '.join(parts)}." if parts else ""
