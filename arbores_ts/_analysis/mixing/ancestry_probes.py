"""Watch the ancestry, at the times at which a model's gene flow leaves it in doubt.

Most haplotypes have one ancestry at most places in nearly every draw. So many are read, and those
that turn out to be uncertain are judged.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import tskit

from arbores_ts._analysis import samples
from arbores_ts._analysis.ancestry.model import Model, model_of
from arbores_ts._analysis.ancestry.moves import changes_by_time
from arbores_ts._analysis.fit.patterns import evenly
from arbores_ts._analysis.mixing.parameter_probes import Watched, joined
from arbores_ts._analysis.observed import Observed
from arbores_ts._analysis.survey import Part, Survey

SHARE, LOCAL_ANCESTRY = "ancestry_share", "local_ancestry"

#: For each of the verdict's positions: the places at which shares are counted, and of those every
#: so many at which single haplotypes are read, and how many haplotypes or individuals at each.
_PLACES, _EVERY, _MEMBERS = 100, 10, 12
_MOST_TIMES, _MOST_JUDGED = 12, 120
#: A quantity is settled if it has one value in over this share of the draws.
_SETTLED = 0.9


class AncestryProbes(NamedTuple):
    """It holds no draw, as it goes to every rank."""

    model: Model
    times: np.ndarray
    #: Evenly spaced among the observed bases.
    places: np.ndarray
    #: By time and haplotype.
    usual: np.ndarray
    #: For each haplotype, the first of those that it cannot be told from between draws.
    member: np.ndarray
    #: Sorted rows of the index of a time, a member, and the index of a place.
    cells: np.ndarray

    @classmethod
    def of(cls, ts: tskit.TreeSequence, part: Part, own: range) -> "AncestryProbes | None":
        """The part has those of the run's positions. None for a run without gene flow."""
        posterior = part.open()
        if (model := model_of(posterior)) is None or not (flows := list(model.flows())):
            return None
        times = np.array(flows, float)[evenly(len(flows), _MOST_TIMES)]
        places = Observed(posterior).spread(_PLACES * len(own))
        member = np.min(
            [(x[0], x[-1]) for x in samples.alike(ts, posterior._run.record.phase_sampled)], axis=1
        )
        members, read = np.unique(member), np.arange(len(places))[_EVERY // 2 :: _EVERY, None]
        turn = own.start * _PLACES // _EVERY + np.arange(len(read))[:, None]
        # The times take turns, and so do sets of members that are spread over the sample.
        spread = np.arange(_MEMBERS) * len(members) // _MEMBERS
        who = members[(spread + turn // len(times)) % len(members)]
        cells = np.stack(np.broadcast_arrays(turn % len(times), who, read), axis=2).reshape(-1, 3)
        usual = np.array([model.usual_demes(ts, time) for time in times])
        return cls(model.following(), times, places, usual, member, np.unique(cells, axis=0))

    def measure(self, ts: tskit.TreeSequence) -> np.ndarray:
        """By time and deme, the places times haplotypes that are unusually there; then the cells.

        A cell's value stands for the demes of its member's haplotypes, in either order.
        """
        demes, count = len(self.model.names), len(self.places)
        shape = len(self.times), ts.num_samples, count + 1
        keys, steps = np.ravel_multi_index(self.cells.T, shape), np.zeros(len(self.cells) + 1)
        shares, codes = np.zeros((len(self.times), demes)), _codes(demes)
        for k, changed in enumerate(changes_by_time(ts, self.model, self.times.tolist())):
            left, right, node, _, source, dest = changed
            left, right = map(self.places.searchsorted, (left, right))
            for deme, sign in (dest, 1), (source, -1):
                lengths = (right - left) * (deme != self.usual[k, node])
                shares[k] += sign * np.bincount(deme, lengths, demes)
            start = (k * shape[1] + self.member[node]) * shape[2]
            for place, sign in (left, 1), (right, -1):
                np.add.at(
                    steps, keys.searchsorted(start + place), sign * (codes[dest] - codes[source])
                )
        return np.concatenate([shares.ravel(), steps[:-1].cumsum()], dtype=np.float32)

    def labels(self, ts: tskit.TreeSequence) -> dict[str, np.ndarray]:
        """Those of the cells."""
        owners = {node: (name,) for nodes, name in samples.individuals(ts) for node in nodes}
        time, member, place = self.cells.T
        names = np.fromiter(map(owners.__getitem__, member.tolist()), object, len(member))
        where = {"left": self.places[place], "right": self.places[place] + 1}
        when = dict.fromkeys(("time_start", "time_end"), self.times[time])
        return where | when | {"individuals": names}


class Read(NamedTuple):
    """What was measured in one part, by chain and draw."""

    part: Part
    probes: AncestryProbes
    labels: dict[str, np.ndarray]
    values: np.ndarray


def choose_ancestry(survey: Survey, parts: Sequence[Read]) -> dict[str, Watched]:
    """The shares, summed over the parts, and some of the cells that are uncertain."""
    model, times = parts[0].probes[:2]
    count = len(times) * len(model.names)
    shares = np.sum([part.values[..., :count] for part in parts], axis=0, dtype=float)
    shares[..., ~_is_uncertain(shares)] = 0
    labels = dict.fromkeys(("time_start", "time_end"), np.repeat(times, len(model.names)))
    labels["quantity"] = np.array([f"{SHARE}_{name}" for name in model.names] * len(times), object)
    watched = {SHARE: Watched(shares, labels).only(np.flatnonzero(model.alive(times.tolist())))}

    each = []
    for part, _, own, values in parts:
        cells = Watched(values[..., count:], own)
        cells = cells.only(np.flatnonzero(_is_uncertain(cells.values)))
        each.append(cells._replace(labels=survey.placed(part, cells.labels)))
    cells = joined(each)
    if cells.values.size:
        # Haplotypes that share a tract would count one quantity many times.
        distinct = np.sort(np.unique(np.vstack(list(cells.values)), axis=1, return_index=True)[1])
        watched[LOCAL_ANCESTRY] = cells.only(distinct[evenly(len(distinct), _MOST_JUDGED)])
    return watched


def _codes(demes: int) -> np.ndarray:
    """Whole numbers, of which no two pairs have the same sum."""
    return np.arange(demes) * (2 * demes**2 + np.arange(demes))


def _is_uncertain(values: np.ndarray) -> np.ndarray:
    """A value that over half of the draws have is their median."""
    return np.mean(values == np.median(values, axis=(0, 1)), axis=(0, 1)) <= _SETTLED
