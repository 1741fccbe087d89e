"""The ranks that work together, and the messages that pass between them.

Every collective is built on `exchange`, so a transport has one method to provide, and every wait
is in one place, where it is timed and where a failure elsewhere can end it.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import numpy as np


class Launch(NamedTuple):
    """This process's place in its job, according to the launcher."""

    rank: int
    size: int | None


@dataclass
class Traffic:
    """What one process has spent on communication, in all the teams it belongs to."""

    waited: float = 0.0
    messages: int = 0
    bytes: int = 0


class Team(ABC):
    """Ranks 0 to `size - 1`, which must all call the collectives in the same order."""

    rank: int
    size: int
    traffic: Traffic

    @abstractmethod
    def exchange(self, outgoing: Mapping[int, Any], sources: Iterable[int]) -> dict[int, Any]:
        """Send `outgoing[destination]` to each destination, and receive one object per source.

        Sends and receives make progress together, so no pattern of them can deadlock. Only the
        ranks that are named take part. An object sent to oneself comes back uncopied.
        """

    def allgather(self, item: Any) -> list[Any]:
        """Every rank's item, in rank order, after log2(size) rounds (Bruck's algorithm)."""
        items = [item]
        while len(items) < self.size:
            step = len(items)
            source = (self.rank + step) % self.size
            outgoing = {(self.rank - step) % self.size: items[: self.size - step]}
            items += self.exchange(outgoing, [source])[source]
        return items[self.size - self.rank :] + items[: self.size - self.rank]

    def union(self, flags: int) -> int:
        """The bitwise or of every rank's flags. No rank returns before all have called."""
        step = 1
        while step < self.size:
            source = (self.rank + step) % self.size
            flags |= self.exchange({(self.rank - step) % self.size: flags}, [source])[source]
            step *= 2
        return flags

    def gather(self, item: Any) -> list[Any]:
        """Every rank's item in rank order on rank 0, and an empty list on the others."""
        sources = range(self.size if self.rank == 0 else 0)
        received = self.exchange({0: item}, sources)
        return [received[source] for source in sources]

    def add_up(self, sums: "np.ndarray") -> "np.ndarray":
        """On rank 0, the total of every rank's whole numbers, passed up a binomial tree."""
        step = 1
        while step < self.size and self.rank % step == 0:
            if self.rank % (2 * step):
                self.exchange({self.rank - step: sums}, [])
            elif self.rank + step < self.size:
                sums = sums + self.exchange({}, [self.rank + step])[self.rank + step]
            step *= 2
        return sums

    def broadcast(self, item: Any) -> Any:
        """Rank 0's item, passed down a binomial tree."""
        step = 1
        while step < self.size:
            if self.rank < step and self.rank + step < self.size:
                self.exchange({self.rank + step: item}, [])
            elif step <= self.rank < 2 * step:
                item = self.exchange({}, [self.rank - step])[self.rank - step]
            step *= 2
        return item


class Among(Team):
    """Some ranks of a team, in this order, of which this is one."""

    def __init__(self, team: Team, ranks: Sequence[int]) -> None:
        self._team, self._ranks = team, ranks
        self.rank, self.size, self.traffic = ranks.index(team.rank), len(ranks), team.traffic

    def exchange(self, outgoing: Mapping[int, Any], sources: Iterable[int]) -> dict[int, Any]:
        theirs = {self._ranks[source]: source for source in sources}
        sent = {self._ranks[destination]: item for destination, item in outgoing.items()}
        return {theirs[rank]: item for rank, item in self._team.exchange(sent, theirs).items()}


class World(Team):
    """A team that the launcher made, which can be divided and can be told to stop."""

    @abstractmethod
    def subteam(self, ranks: range) -> Team:
        """The team of these ranks, among which is this one. Needs no communication."""

    @abstractmethod
    def raise_alarm(self, ranks: Iterable[int]) -> None:
        """Make `is_alarmed` true on these ranks soon, without waiting for them."""

    @abstractmethod
    def is_alarmed(self) -> bool:
        """Whether any rank has raised the alarm for this one."""


class Alone(World):
    """The team of one, which needs no MPI."""

    def __init__(self) -> None:
        self.rank, self.size, self.traffic = 0, 1, Traffic()
        self._alarmed = False

    def exchange(self, outgoing: Mapping[int, Any], sources: Iterable[int]) -> dict[int, Any]:
        return {source: outgoing[source] for source in sources}

    def subteam(self, ranks: range) -> Team:
        return self

    def raise_alarm(self, ranks: Iterable[int]) -> None:
        self._alarmed |= 0 in ranks

    def is_alarmed(self) -> bool:
        return self._alarmed
