"""One Markov chain over the whole region, of which each rank holds one segment."""

import math
from bisect import bisect_left
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from arbores_ts._chain.checks import check_pieces
from arbores_ts._chain.crossing import longest_node, pooled, sums_of_others
from arbores_ts._chain.exchange import redistribute
from arbores_ts._chain.gap_sites import block_sites
from arbores_ts._chain.haplotypes import HaplotypeSampler
from arbores_ts._chain.hotspots import find_hotspots
from arbores_ts._chain.keys import derive_key
from arbores_ts._chain.parameters.step import Parameters
from arbores_ts._chain.plan import START_RECURRENCE, Plan
from arbores_ts._chain.scan.passes import Scanner
from arbores_ts._chain.start.long_nodes import choose_parting, part_nodes
from arbores_ts._chain.start.threads import thread_haplotypes
from arbores_ts._chain.stretches import Stretches, update_stretches
from arbores_ts._core.compiling.jit import CHECKING
from arbores_ts._core.data.calls import log_calls
from arbores_ts._core.data.feasibility import REMEDY
from arbores_ts._core.data.sites import Sites, copy_state, own_state, put_state, view_sites
from arbores_ts._core.density import first_misfit
from arbores_ts._core.genealogy.export import DATED_MUTATION, draw_dated_mutations
from arbores_ts._core.genealogy.path import Path
from arbores_ts._core.genealogy.splice import join_paths, slice_path, split_path
from arbores_ts._core.model import Model
from arbores_ts._errors import InputError
from arbores_ts._moves.mixture import CROSSING, MOVES, Mixture, update_block
from arbores_ts._moves.recipe import WIDE_PERIOD, repair_mixture, thread_effort, time_step
from arbores_ts._moves.times.reduction import PARTIAL_SUM, open_sums, retime
from arbores_ts._parallel.team import Team
from arbores_ts._parallel.threads import Workers

_TOTALS = ("log_prior", "log_likelihood", "recombinations", "branch_area")
#: Phases in a row that may fail to repair a site before the data are refused.
_PATIENCE = 200


class Chain:
    """The methods that start it, sweep it or give its totals are collectives of the team.

    The whole path, the number of sweeps, and any sampled haplotypes and parameters are all of the
    state: each piece of work takes its random numbers from the seed, the chain's index, the sweep
    and its own position.
    """

    def __init__(
        self, plan: Plan, sites: Sites, team: Team, *, seed: int, index: int = 0, threads: int = 1
    ) -> None:
        self.plan, self.team = plan, team
        self.path: Path | None = None
        self.sweeps = 0
        self._sites, self._key = own_state(sites), derive_key(seed, index)
        self._workers = Workers(threads)
        self.parameters = Parameters(plan, team, self._workers)
        self._shares = plan.layout.shares(team.size)
        self._blocks = range(self._shares[team.rank], self._shares[team.rank + 1])
        self._fewest_blocks = max(int(np.diff(self._shares).min()), 1)
        self._cuts = plan.layout.cuts(0.0)
        self._counts = np.zeros((len(MOVES), 2), np.int64)
        self._scanner = plan.segments and Scanner(
            plan.segments, sites, plan.model, team, self._workers
        )
        self._haplotypes = plan.uncertainty and HaplotypeSampler(
            plan.uncertainty, self._sites, team, self._workers
        )
        if self._haplotypes:
            self._haplotypes.weigh(self.parameters)
        self._time_step = plan.segments and time_step()

    @property
    def counts(self) -> dict[str, tuple[int, int]]:
        """This rank's moves, tried and accepted."""
        counts = {name: (int(a), int(b)) for name, (a, b) in zip(MOVES, self._counts, strict=True)}
        counts |= self._haplotypes.counts if self._haplotypes else {}
        return self._scanner.counts | counts if self._scanner else counts

    @property
    def model(self) -> Model:
        return self.parameters.model

    @property
    def haplotypes(self) -> np.ndarray | None:
        """The alleles and orders along this rank's path, if they are sampled."""
        return copy_state(self._sites_of(self.path)) if self._haplotypes and self.path else None

    def restore_haplotypes(self, haplotypes: np.ndarray) -> None:
        """After `restore`."""
        if self.path is not None:
            put_state(self._sites_of(self.path), haplotypes)

    def restore_parameters(self, state: Mapping[str, np.ndarray]) -> None:
        """From rank 0's argument."""
        self.parameters.restore(state)
        if self._haplotypes:
            self._haplotypes.weigh(self.parameters)

    def sites_in(self, span: tuple[int, int]) -> Sites:
        """This rank's sites of a span, with the haplotypes that the chain has reached."""
        return view_sites(self._sites, *span)

    def span(self, sweeps: int) -> tuple[int, int] | None:
        """What this rank holds after so many sweeps."""
        cuts = self._cuts_after(sweeps)
        return (int(cuts[self._blocks[0]]), int(cuts[self._blocks.stop])) if self._blocks else None

    def restore(self, path: Path | None, sweeps: int) -> None:
        self.path, self.sweeps, self._cuts = path, sweeps, self._cuts_after(sweeps)

    def start(self, progress: Callable[[float], None] | None = None) -> None:
        key = derive_key(self._key, "start")
        if self._scanner and (path := self._scanner.shrub(self.span(0), key)):
            self.start_from(path)
            return
        if self._haplotypes:
            self._haplotypes.start(self.plan, derive_key(key, "phase"))
        path = thread_haplotypes(self.plan, self._sites, self.team, self._workers, key, progress)
        self.restore(path, 0)
        if self.plan.model.recurrence == 0:
            self._repair()
        self._check(None, self.plan.model)

    def start_from(self, path: Path) -> None:
        span = self.span(0)
        self.restore(span and slice_path(path, *span), 0)
        if misfits := self._misfits():
            raise InputError(
                f"the starting genealogy cannot explain the site at {misfits[0]}: start from a "
                f"sample of the same data, or {REMEDY}"
            )

    def sweep(self) -> None:
        if self._scanner:
            key = derive_key(self._key, self.sweeps, 0)
            self.path = self._scanner.run(self.path, self._cuts[self._shares], key)
        key = derive_key(self._key, self.sweeps, 1)
        self._phase(self._shift(self.sweeps), key, self._time_step or self.plan.mixture)
        if self._haplotypes:
            self._move_haplotypes(self._haplotypes, derive_key(key, "haplotypes"))
        if self.parameters.are_learned:
            held = self._pieces(), self.path, self._cuts[self._shares], self._sites
            self.path = self.parameters.update(*held, self.sweeps, key)
            self._check(None, self.model)
        if self.plan.wide_mixture and not self._scanner and self.sweeps % WIDE_PERIOD == 0:
            self._wide_phase(self.plan.wide_mixture, derive_key(key, "wide"))
        self.sweeps += 1

    def totals(self) -> dict[str, float]:
        pieces = self._pieces()

        def add_up(i: int) -> tuple[float, ...]:
            sites, model = self._sites_of(pieces[i]), self.parameters.model_on(pieces[i])
            prior, likelihood, *others = self.parameters.totals_of(pieces[i], sites, model)
            likelihood += log_calls(sites, model) if self._haplotypes else 0.0
            return prior, likelihood, *others, model.rates[-1]["genetic"]

        mine = self._workers.map(add_up, range(len(pieces)))
        rows = [row for rows in self.team.allgather(mine) for row in rows]
        *sums, genetic = map(math.fsum, zip(*rows, strict=True))
        totals = dict(zip(_TOTALS, sums, strict=True)) | self.parameters.scalars
        if self.plan.cells:
            totals["mean_recombination_rate"] = genetic / max(
                self.plan.right - self.plan.left - 1, 1
            )
        return totals

    def mutations(self) -> np.ndarray:
        """DATED_MUTATION records for this rank's piece."""
        key, pieces = derive_key(self._key, self.sweeps, "mutations"), self._pieces()
        hidden = self.plan.gap_sites and replace(self.plan.gap_sites, length=0.0)

        def draw(i: int) -> np.ndarray:
            model = self.parameters.model_on(pieces[i]) if hidden else self.model
            with block_sites(hidden, pieces[i], self._sites, model, key) as sites:
                return draw_dated_mutations(pieces[i], sites, self.model, key)

        drawn = self._workers.map(draw, range(len(pieces)))
        return (
            drawn[0] if len(drawn) == 1 else np.concatenate([np.empty(0, DATED_MUTATION), *drawn])
        )

    def _shift(self, sweep: int) -> float:
        """In blocks. Sweeps come in pairs, whose cuts are half a block apart."""
        if self.plan.layout.num_blocks == 1:
            return 0.0
        return (derive_key(self._key, sweep // 2, "shift") % 2**32 / 2**32 + sweep % 2 - 1) / 2

    def _cuts_after(self, sweeps: int) -> np.ndarray:
        return self.plan.layout.cuts(self._shift(sweeps - 1) if sweeps else 0.0)

    def _sites_of(self, path: Path) -> Sites:
        return view_sites(self._sites, path.left, path.right)

    def _pieces(self) -> list[Path]:
        if self.path is None:
            return []
        return split_path(self.path, self._cuts[self._blocks.start : self._blocks.stop + 1])

    def _check(self, pieces: list[Path] | None, model: Model) -> None:
        """In the checking mode, check these pieces, or else the blocks of this rank's path."""
        if CHECKING:
            pieces = self._pieces() if pieces is None else pieces
            check_pieces(self.team, pieces, self._sites, model)

    def _recut(self, shift: float) -> None:
        if self.plan.layout.num_blocks > 1:
            old, self._cuts = self._cuts, self.plan.layout.cuts(shift)
            bounds = old[self._shares], self._cuts[self._shares]
            self.path = redistribute(self.team, self.path, *bounds, self._sites)

    def _phase(
        self, shift: float, key: int, mixture: Mixture, lenient: Model | None = None
    ) -> None:
        """With a lenient model, only on the blocks that have a site which the plan's cannot fit."""
        self._recut(shift)
        pieces, last = self._pieces(), self.plan.layout.num_blocks - 1

        def update(i: int) -> tuple[Path, np.ndarray, np.ndarray]:
            piece, block = pieces[i], self._blocks[i]
            if lenient and first_misfit(piece, self._sites_of(piece), self.plan.model) < 0:
                return piece, np.empty(0, PARTIAL_SUM), np.zeros_like(self._counts)
            # The shift stretches one end block and shrinks the other, but not their work.
            length = 1 + shift * ((block == 0) - (block == last))
            model = lenient or self.parameters.model_on(piece)
            extra = np.zeros_like(self._counts)
            effort = thread_effort(self.plan.num_haplotypes, length)
            with block_sites(self.plan.gap_sites, piece, self._sites, model, key) as sites:
                for name, stretches in {} if lenient else self._slow_stretches(model).items():
                    own = derive_key(key, name)
                    piece, more = update_stretches(stretches, piece, sites, model, own)
                    extra += more
                piece, sums, counts = update_block(piece, sites, model, mixture, effort, key)
            return piece, sums, counts + extra

        results = self._workers.map(update, range(len(pieces)))
        self._check([path for path, _, _ in results], lenient or self.model)
        if results:
            self.path = join_paths([path for path, _, _ in results])
        for _, _, counts in results:
            self._counts += counts
        if last > 0:
            self._move_crossing_nodes(pooled(sums for _, sums, _ in results), key)
            self._check(None, lenient or self.model)

    def _slow_stretches(self, model: Model) -> dict[str, Stretches]:
        """Of the block that has this model, by the name of their random numbers."""
        plan, found = self.plan, {}
        if plan.conflicts:
            found["conflicts"] = plan.conflicts
        if plan.cells and plan.hotspot_mixture:
            rate = plan.model.rates[-1]["genetic"] / (plan.right - plan.left)
            found["hotspots"] = find_hotspots(model, plan.cells.width, rate, plan.hotspot_mixture)
        return found

    def _move_haplotypes(self, sampler: HaplotypeSampler, key: int) -> None:
        pieces = self._pieces()
        if self.sweeps < self.plan.burn_in:
            sampler.adapt(pieces, self.parameters, self.sweeps)
        pieces = sampler.run(pieces, self.parameters, key)
        self._check(pieces, self.model)
        self.path = join_paths(pieces) if pieces else None

    def _wide_phase(self, mixture: Mixture, key: int) -> None:
        """Thread runs of short blocks as one, as no bridge can remove a node that spans its own."""
        starts = self.plan.wide_blocks(derive_key(key, "offset"))
        cuts, firsts = self._cuts[starts], starts.searchsorted(self._shares)
        bounds = self._cuts[self._shares], cuts[firsts]
        path, results = redistribute(self.team, self.path, *bounds, self._sites), []
        if path is not None:
            pieces = split_path(path, cuts[firsts[self.team.rank] : firsts[self.team.rank + 1] + 1])

            def update(i: int) -> tuple[Path, np.ndarray, np.ndarray]:
                piece, model = pieces[i], self.parameters.model_on(pieces[i])
                with block_sites(self.plan.gap_sites, piece, self._sites, model, key) as sites:
                    return update_block(piece, sites, model, mixture, 1.0, key)

            results = self._workers.map(update, range(len(pieces)))
            path = join_paths([piece for piece, _, _ in results])
            self._counts += sum(counts for _, _, counts in results)
        self._check([piece for piece, _, _ in results], self.model)
        self.path = redistribute(self.team, path, bounds[1], bounds[0], self._sites)

    def _move_crossing_nodes(self, sums: np.ndarray, key: int) -> None:
        path, own, longest = self.path, len(sums), longest_node(self.plan, self.sweeps)
        if self.team.size > 1:
            ends = (path.left - self.plan.left, path.right - self.plan.left) if path else (0, 0)
            reach = math.ceil((longest - 1) / self._fewest_blocks)
            sums = pooled([sums, sums_of_others(self.team, open_sums(sums, *ends), reach)])
        if path is not None and own:
            self.path, moved = retime(path, self.plan.model, sums, own, longest, key)
            self._counts[CROSSING, 1] += moved

    def _misfits(self) -> list[int]:
        """For each block that has one, the first site that its trees cannot explain."""
        mine = [
            first_misfit(piece, self._sites_of(piece), self.plan.model) for piece in self._pieces()
        ]
        return [site for sites in self.team.allgather(mine) for site in sites if site >= 0]

    def _part_long_nodes(self, misfits: list[int]) -> None:
        mine = [
            choose_parting(piece, self._sites, self.plan.model, site)
            for piece in self._pieces()
            for site in misfits[
                bisect_left(misfits, piece.left) : bisect_left(misfits, piece.right)
            ]
        ]
        partings = [parting for parting in mine if parting]
        self.path = part_nodes(self.path, partings, self.plan.model, self.team)

    def _repair(self) -> None:
        """Make second mutations ever dearer, until no site needs one."""
        attempt, stalled, known = 0, 0, set[int]()
        while misfits := self._misfits():
            stalled = stalled + 1 if known.issuperset(misfits) else 0
            known.update(misfits)
            if stalled > _PATIENCE:
                raise InputError(
                    f"found no genealogy on which the site at {misfits[0]} mutates only once, with "
                    f"at most one recombination between adjacent bases: {REMEDY}"
                )
            lenient = self.plan.start_model._replace(
                recurrence=START_RECURRENCE ** (1 + attempt % 3)
            )
            key = derive_key(self._key, attempt, "repair")
            if stalled % 3 == 2:
                self._part_long_nodes(misfits)
            mixture = repair_mixture(self.plan.num_haplotypes, stalled)
            self._phase(self._shift(-1 - attempt), key, mixture, lenient)
            attempt += 1
        self._recut(0.0)
        self._counts[:] = 0
