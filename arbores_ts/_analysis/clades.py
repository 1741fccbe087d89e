"""The draws' trees at one position: how often each clade occurs, and each tree as Newick."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import tskit

from arbores_ts._analysis import samples
from arbores_ts._analysis.time_units import TimeUnits
from arbores_ts._errors import InputError

if TYPE_CHECKING:
    from arbores_ts._analysis.posterior import Posterior


class Support:
    """The posterior probability of each clade at some positions."""

    def __init__(self, posterior: Posterior, positions: Sequence[float]) -> None:
        posterior._require_draws()
        for position in positions:
            check_position(posterior, position)
        #: The labels of the leaves.
        self.names, self._weights = _leaves(posterior[0], posterior._run.record.phase_sampled)
        self._seen: dict[float, Counter[int]] = {position: Counter() for position in positions}
        self._draws = len(posterior)
        for ts in posterior:
            for position, counter in self._seen.items():
                counter.update(set(_clades(ts.at(position), self._weights).values()))

    def of(self, tree: tskit.Tree, position: float) -> dict[int, float]:
        """By node."""
        seen, clades = self._seen[position], _clades(tree, self._weights)
        return {node: seen[clade] / self._draws for node, clade in clades.items()}


def check_position(posterior: Posterior, position: float) -> None:
    left, right = posterior.span
    if not left <= position < right:
        raise InputError(
            f"position {position:,} is outside the run, which covers {left:,} to {right - 1:,}: "
            "choose one there"
        )


def newick(posterior: Posterior, position: float, generation_time: float | None) -> Iterator[str]:
    """Leaves have the haplotypes' names, and the other nodes their clades' support."""
    scale, support = TimeUnits.of(generation_time).scale, Support(posterior, [position])
    names = [_quoted(name) for name in samples.haplotype_names(posterior[0])]
    for ts in posterior:
        tree, texts = ts.at(position), dict[int, str]()
        for node, share in support.of(tree, position).items():  # children come first
            below = ",".join(
                f"{texts.pop(child)}:{tree.branch_length(child) * scale:.10g}"
                for child in tree.children(node)
            )
            texts[node] = f"({below}){share:.3g}" if below else names[node]
        yield texts[tree.root] + ";"


def _quoted(name: str) -> str:
    if re.fullmatch(r"[\w.-]+", name):
        return name
    return "'" + re.sub(r"\s", " ", name).replace("'", "''") + "'"


def _leaves(ts: tskit.TreeSequence, phase_sampled: bool) -> tuple[list[str], list[int]]:
    """Each leaf's label and weight. Haplotypes that can swap between draws have the same."""
    names, alike = samples.haplotype_names(ts), samples.alike(ts, phase_sampled)
    for nodes, name in samples.individuals(ts):
        if len(alike[nodes[0]]) > 1:
            names[nodes[0]] = names[nodes[1]] = name
    return names, [4 ** nodes[0] for nodes in alike]


def _clades(tree: tskit.Tree, weights: list[int]) -> dict[int, int]:
    """The summed weights under each node, which say how many leaves of each label it has."""
    below: dict[int, int] = {}
    for node in tree.postorder().tolist():
        below[node] = sum(below[child] for child in tree.children(node)) or weights[node]
    return below
