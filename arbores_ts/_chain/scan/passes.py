"""A pass of the scan bridge over all segments, shared among ranks and threads."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from arbores_ts._chain.checks import check_pieces
from arbores_ts._chain.exchange import redistribute
from arbores_ts._chain.keys import derive_key
from arbores_ts._chain.scan.segments import IDLE, Segments
from arbores_ts._chain.scan.shrub import shrub_start
from arbores_ts._chain.state import State
from arbores_ts._chain.step import Step, StepPlan
from arbores_ts._core.compiling.jit import CHECKING
from arbores_ts._core.data.sites import certain_sites, view_sites
from arbores_ts._core.genealogy.path import Path
from arbores_ts._core.genealogy.paths import as_paths, listed
from arbores_ts._core.genealogy.splice import join_paths, split_path
from arbores_ts._errors import InputWarning
from arbores_ts._moves.scan import bridge

#: After this many passes, the user is told if most scans come to nothing.
_TRIAL = 10
#: The passes that settle a start, and the proposals that each may draw for one segment.
_SETTLING, _TRIES = 3, 50
_ADVICE = {
    bridge.TOO_LARGE: "they pass --scan-limit: raise it, shorten --bridge-length,",
    bridge.TOO_FAR: "neighbouring sites need over two SPRs: keep fewer haplotypes with --samples,",
    bridge.OUTSIDE: "the state has more recombinations than a scan proposes: drop any --init,",
}

#: A segment's path, and which of its end trees are fixed.
_Task = tuple[Path, int]
_Work = Callable[[list[_Task], int], list[Path]]


def _can_change(piece: Path, fixed: int) -> bool:
    if fixed == bridge.BOTH:  # between equal trees, the only path has no SPR
        return bool((piece.events["target"] != piece.events["node"]).any())
    return fixed != IDLE


def _warn_if_idle(counts: np.ndarray) -> None:
    outcomes = (counts[:, 0] - counts[:, 1]).tolist()
    skipped, scans = sum(outcomes[: bridge.PROPOSED]), int(counts[0, 0])
    if 3 * skipped > 2 * scans:
        advice = _ADVICE[max(_ADVICE, key=outcomes.__getitem__)]
        warnings.warn(
            f"--moves scan skipped {skipped:,} of its first {scans:,} scans, so the trees barely "
            f"change. Mostly {advice} or use --moves auto",
            InputWarning,
            stacklevel=2,
        )


@dataclass(frozen=True)
class Scan(StepPlan):
    segments: Segments

    @property
    def width(self) -> int:
        return self.segments.width

    def spans(self, rank: int, size: int) -> list[tuple[int, int]]:
        return self.segments.spans(rank, size)

    def step(self, state: State) -> Step:
        return _Scan(state, self.segments)


class _Scan(Step):
    """Its counts are of the scans that came to each hurdle, and of those that passed it."""

    name = "scan"
    moves = ("scan within the limit", "scan within two SPRs", "scan holds the path", "scan bridge")

    def __init__(self, state: State, segments: Segments) -> None:
        super().__init__(state)
        self._segments, self._sites, self._model = segments, state.sites, state.model
        self._team, self._workers, self._passes = state.team, state.workers, 0

    def begin(self, key: int) -> Path | None:
        """A path with few recombinations, if one is found."""
        shares = self._team.gather(
            view_sites(self._sites, *self.state.bounds[self._team.rank :][:2])
        )
        path = None
        if shares:
            tables, genotypes, *_ = zip(*shares, strict=True)
            sites = certain_sites(np.concatenate(tables), np.concatenate(genotypes))
            path = shrub_start(sites, self._model, key)
        if self._team.broadcast(path is None):
            return None
        bounds = np.array([self.state.contig.left, *[self.state.contig.right] * self._team.size])
        for turn in range(_SETTLING):
            path = self._pass(path, bounds, derive_key(key, turn), self._settle)
        return self._team.broadcast(path)

    def run(self, key: int) -> None:
        state, key = self.state, derive_key(self.state.key, self.state.sweeps, 0)
        state.path = self._pass(state.path, state.bounds, key, self._update)
        self._passes += 1
        if self._passes == _TRIAL and (counts := self._team.gather(self.counts)):
            _warn_if_idle(np.sum(counts, axis=0))

    def _pass(self, path: Path | None, bounds: np.ndarray, key: int, work: _Work) -> Path | None:
        team, held = self._team, bounds
        for number, phase in enumerate(self._segments.phases):
            shares, pieces = phase.shares(team.size), []
            path, held = self._redistribute(path, held, phase.cuts[shares]), phase.cuts[shares]
            if path is not None:
                first, last = shares[team.rank : team.rank + 2]
                pieces = split_path(path, phase.cuts[first : last + 1])
                fixed = phase.fixed[first:last].tolist()
                busy = [i for i, piece in enumerate(pieces) if _can_change(piece, fixed[i])]
                done = work([(pieces[i], fixed[i]) for i in busy], derive_key(key, number))
                for i, piece in zip(busy, done, strict=True):
                    pieces[i] = piece
                path = join_paths(pieces)
            if CHECKING:
                check_pieces(team, pieces, self._sites, self._model, self.state.layout.contigs)
        return self._redistribute(path, held, bounds)

    def _redistribute(self, path: Path | None, old: np.ndarray, new: np.ndarray) -> Path | None:
        paths = self.state.no_paths() if path is None else as_paths(path)
        return next(iter(listed(redistribute(self._team, paths, old, new, self._sites))), None)

    def _propose(self, piece: Path, fixed: int, key: int) -> bridge.Proposal:
        sites = view_sites(self._sites, piece.left, piece.right + 1)
        return bridge.propose(piece, sites, self._model, fixed, self._segments.limit, key)

    def _update(self, tasks: list[_Task], key: int) -> list[Path]:
        proposals = self._workers.map(lambda i: self._propose(*tasks[i], key), range(len(tasks)))
        pieces = []
        for (piece, _), proposal in zip(tasks, proposals, strict=True):
            is_accepted = bridge.is_accepted(proposal)
            self.counts[: proposal.outcome + 1, 0] += 1
            self.counts[: proposal.outcome + is_accepted, 1] += 1
            pieces.append(proposal.path if is_accepted else piece)
        return pieces

    def _settle(self, tasks: list[_Task], key: int) -> list[Path]:
        """Swap each path that its scan lacks, and so could never leave, for a scanned one with no
        more recombinations. This is part of the start: as a move it would not be reversible.
        """

        def settle(i: int) -> Path:
            piece, fixed = tasks[i]
            for attempt in range(_TRIES):
                outcome, path, gain, *_ = self._propose(piece, fixed, derive_key(key, attempt))
                if outcome != bridge.OUTSIDE:
                    break
                if np.isfinite(gain) and len(path.events) <= len(piece.events):
                    return path
            return piece

        return self._workers.map(settle, range(len(tasks)))
