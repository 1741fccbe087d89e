"""Lets rank 0 share out calls that do not depend on each other, while the other ranks serve."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from arbores_ts._parallel.team import Team

Result = TypeVar("Result")
#: `map`, or a stand-in that shares the calls among ranks: what it is given must survive pickling.
Spread = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


def lead(
    team: Team, work: Callable[[Spread], Result], check: Callable[[], None] = lambda: None
) -> Result | None:
    """Collective. Rank 0 calls `work` with a `map` that uses the whole team; the rest get None.

    Each rank calls `check` before each item, and what that raises comes out of the `map`.
    """
    if team.rank:
        while (task := team.broadcast(None)) is not None:
            team.gather(_own_share(team, check, *task))
        return None

    def spread(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        team.broadcast((function, items))
        results: list[Any] = [None] * len(items)
        for rank, share in enumerate(team.gather(_own_share(team, check, function, items))):
            if isinstance(share, Exception):
                raise share
            results[rank :: team.size] = share
        return results

    result = work(spread)
    team.broadcast(None)
    return result


def _own_share(
    team: Team, check: Callable[[], None], function: Callable[[Any], Any], items: Sequence[Any]
) -> list[Any] | Exception:
    results = []
    try:
        for item in items[team.rank :: team.size]:
            check()
            results.append(function(item))
        return results
    except Exception as error:  # whether it ends the job is for `work` to decide
        return error
