"""A pass of the scan bridge over all segments, shared among ranks and threads."""

import warnings

import numpy as np

from arbores_ts._core.model import Model
from arbores_ts._core.path import Path
from arbores_ts._core.sites import Sites, view_sites
from arbores_ts._core.splice import join_paths, split_path
from arbores_ts._errors import InputWarning
from arbores_ts._moves.scan import bridge
from arbores_ts._paper.segments import IDLE, Phase, Segments
from arbores_ts._paper.shrub import shrub_start
from arbores_ts._parallel.segment import Workers, derive_key, redistribute
from arbores_ts._parallel.team import Team

_ACCEPTED = bridge.PROPOSED + 1
#: After this many passes, the user is told if most scans come to nothing.
_TRIAL = 10
_ADVICE = {
    bridge.TOO_LARGE: "they pass --scan-limit: raise it, shorten --bridge-length,",
    bridge.TOO_FAR: "neighbouring sites need over two SPRs: keep fewer haplotypes with --samples,",
    bridge.OUTSIDE: "the state has more recombinations than a scan proposes: drop any --init,",
}


def _warn_if_idle(outcomes: list[int]) -> None:
    skipped, scans = sum(outcomes[: bridge.PROPOSED]), sum(outcomes)
    if 3 * skipped > 2 * scans:
        advice = _ADVICE[max(_ADVICE, key=outcomes.__getitem__)]
        warnings.warn(
            f"--moves scan skipped {skipped:,} of its first {scans:,} scans, so the trees barely "
            f"change. Mostly {advice} or use --moves auto",
            InputWarning,
            stacklevel=2,
        )


class Scanner:
    """One rank's part in the passes of one chain."""

    def __init__(
        self, segments: Segments, sites: Sites, model: Model, team: Team, workers: Workers
    ) -> None:
        self._segments, self._sites, self._model = segments, sites, model
        self._team, self._workers = team, workers
        self._outcomes, self._passes = [0] * (_ACCEPTED + 1), 0

    @property
    def counts(self) -> dict[str, tuple[int, int]]:
        """How many scans came to each hurdle, and how many passed it."""
        hurdles = {
            "scan within the limit": bridge.TOO_LARGE,
            "scan within two SPRs": bridge.TOO_FAR,
            "scan holds the path": bridge.OUTSIDE,
            "scan bridge": bridge.PROPOSED,
        }
        tally = self._outcomes
        return {name: (sum(tally[i:]), sum(tally[i + 1 :])) for name, i in hurdles.items()}

    def shrub(self, span: tuple[int, int] | None, key: int) -> Path | None:
        """A collective: a whole path with few recombinations, if one is found."""
        shares = self._team.gather(span and view_sites(self._sites, *span))
        path = None
        if shares:
            tables, genotypes = zip(*filter(None, shares), strict=True)
            sites = Sites(np.concatenate(tables), np.concatenate(genotypes))
            path = shrub_start(sites, self._model, key)
        return self._team.broadcast(path)

    def run(self, path: Path | None, bounds: np.ndarray, key: int) -> Path | None:
        """A collective. Before and after, rank r holds from `bounds[r]` to `bounds[r + 1]`."""
        team, held = self._team, bounds
        for number, phase in enumerate(self._segments.phases):
            shares = phase.shares(team.size)
            path, held = redistribute(team, path, held, phase.cuts[shares]), phase.cuts[shares]
            if path is not None:
                first, last = shares[team.rank : team.rank + 2]
                mine = Phase(phase.cuts[first : last + 1], phase.fixed[first:last])
                path = self._update(path, mine, derive_key(key, number))
        self._passes += 1
        if self._passes == _TRIAL and (tallies := team.gather(self._outcomes)):
            _warn_if_idle(np.sum(tallies, axis=0).tolist())
        return redistribute(team, path, held, bounds)

    def _update(self, path: Path, phase: Phase, key: int) -> Path:
        pieces, fixed = split_path(path, phase.cuts), phase.fixed.tolist()

        def propose(i: int) -> bridge.Proposal:
            sites = view_sites(self._sites, pieces[i].left, pieces[i].right + 1)
            limit = self._segments.limit
            return bridge.propose(pieces[i], sites, self._model, fixed[i], limit, key)

        def can_change(i: int) -> bool:
            if fixed[i] == bridge.BOTH:  # between equal trees, the only path has no SPR
                return bool((pieces[i].events["target"] != pieces[i].events["node"]).any())
            return fixed[i] != IDLE

        busy = list(filter(can_change, range(len(pieces))))
        for i, proposal in zip(busy, self._workers.map(propose, busy), strict=True):
            if bridge.is_accepted(proposal):
                pieces[i] = proposal.path
                self._outcomes[_ACCEPTED] += 1
            else:
                self._outcomes[proposal.outcome] += 1
        return join_paths(pieces)
