"""The demes model that is learned when no more than a tree of the populations is known."""

import itertools
import math
import re
from collections.abc import Collection, Sequence
from typing import Any

from arbores_ts._inputs.demography.moments import Guess, rounded
from arbores_ts._inputs.demography.newick_trees import Clade, Split
from arbores_ts._problem import ROUTE_BITS

#: The sizes change at these shares of the youngest split's time.
_RECENT = (1 / 9, 1 / 3)
#: The root's size changes so many coalescent units before the oldest split.
_ANCIENT = (0.25, 1.0)
#: The centre of each rate of migration, times the time of the oldest split.
_MIGRANTS = 0.002
_LONGEST_NAME = 24


def deme_names(labels: Sequence[str], splits: Sequence[Split]) -> dict[Clade, str]:
    """demes takes only identifiers. A label that is one keeps it, and the splits are by age."""
    names: dict[Clade, str] = {(k,): x for k, x in enumerate(labels) if x.isidentifier()}

    def add(clade: Clade, text: str) -> None:
        stem = "".join(x if f"_{x}".isidentifier() else " " for x in text)
        stem = "_".join(stem.split())
        stem = stem if stem.isidentifier() else f"pop_{stem}".rstrip("_")
        numbered = itertools.chain([stem], (f"{stem}_{k}" for k in itertools.count(2)))
        names[clade] = next(name for name in numbered if name not in names.values())

    for k, label in enumerate(labels):
        if (k,) not in names:
            add((k,), label)
    for number, split in enumerate(splits, 1):
        joined = "_".join(names[k,] for k in split.clade)
        if re.match(r"[^\W\d]", split.name):  # or else it is a support value
            add(split.clade, split.name)
        elif number == len(splits):
            add(split.clade, "ancestral")
        else:
            add(split.clade, joined if len(joined) <= _LONGEST_NAME else f"ancestor_{number}")
    return names


def _changes(guess: Guess, ages: Collection[float]) -> list[float]:
    """The times at which sizes change. While the routes have room, from the youngest, the span
    between two splits has two epochs."""
    times = [guess.times[split.clade] for split in guess.splits]
    root, living, bits = guess.splits[-1].clade, len(guess.splits[-1].clade), []
    for split in guess.splits:
        bits.append((living - 1).bit_length())
        living -= len(split.children) - 1
    room = ROUTE_BITS - sum(bits) - len(_RECENT) * bits[0]
    changes = [share * times[0] for share in _RECENT]
    for (young, old), cost in zip(itertools.pairwise(times), bits[1:], strict=True):
        if cost <= room:
            changes.append(math.sqrt(young * old))
            room -= cost
    changes += [times[-1] + units * max(guess.scales[root], times[-1]) for units in _ANCIENT]
    return sorted(times + [rounded(time, 3, ages) for time in changes])


def generic_graph(
    guess: Guess, names: dict[Clade, str], ploidy: int, ages: Collection[float]
) -> dict[str, Any]:
    """What `demes.Graph.fromdict` takes."""
    root, changes = guess.splits[-1].clade, [0.0, *_changes(guess, ages)]
    parents = {root: root} | {x: split.clade for split in guess.splits for x in split.children}
    demes, lives = [], {}
    for clade in [x.clade for x in reversed(guess.splits)] + [(k,) for k in root]:
        start = math.inf if clade == root else guess.times[parents[clade]]
        end, size = guess.times[clade] * (len(clade) > 1), rounded(guess.scales[clade] / ploidy, 2)
        epochs = [{"end_time": x, "start_size": size} for x in changes[::-1] if end <= x < start]
        ancestors = [names[parents[clade]]] * (clade != root)
        demes.append(dict(name=names[clade], start_time=start, ancestors=ancestors, epochs=epochs))
        lives[names[clade]] = end, start
    rate = rounded(_MIGRANTS / guess.times[root], 2)
    migrations = [
        {"demes": [a, b], "rate": rate}
        for a, b in itertools.combinations(lives, 2)
        if lives[a][0] < lives[b][1] and lives[b][0] < lives[a][1]
    ]
    return {"time_units": "generations", "demes": demes, "migrations": migrations}
