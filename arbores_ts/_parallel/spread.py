"""Lets rank 0 share out calls that do not depend on each other, while the other ranks serve.

The ranks are running already, and may be on other nodes, where no pool of processes reaches.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from arbores_ts._parallel.team import Team

Result = TypeVar("Result")
#: It must survive pickling.
Task = Callable[[], Any]
#: Does tasks, and gives their results in order. The first is rank 0's, and slow ones come early.
Spread = Callable[[Sequence[Task]], list[Any]]
#: The results of one rank's tasks, by their numbers, or what stopped it.
Share = dict[int, Any] | Exception


def in_turn(tasks: Sequence[Task]) -> list[Any]:
    return [task() for task in tasks]


def owner(task: int, size: int) -> int:
    """Tasks are dealt back and forth, so the ranks with the first get the fewest others."""
    turn = task % (2 * size)
    return min(turn, 2 * size - 1 - turn)


def lead(
    team: Team, work: Callable[[Spread], Result], check: Callable[[], None] = lambda: None
) -> Result | None:
    """Collective. Rank 0 calls `work` with a Spread over the whole team; the rest get None.

    Each rank calls `check` before each task, and what that raises comes out of the Spread.
    """
    if team.rank:
        while (tasks := team.broadcast(None)) is not None:
            team.gather(do_share(tasks, team.rank, team.size, check))
        return None

    def spread(tasks: Sequence[Task]) -> list[Any]:
        team.broadcast(tasks)
        return in_order(team.gather(do_share(tasks, 0, team.size, check)))

    result = work(spread)
    team.broadcast(None)
    return result


def do_share(tasks: Sequence[Task], rank: int, size: int, check: Callable[[], None]) -> Share:
    results = {}
    try:
        for i, task in enumerate(tasks):
            if owner(i, size) == rank:
                check()
                results[i] = task()
        return results
    except Exception as error:  # whether it ends the job is for `work` to decide
        return error


def in_order(shares: Iterable[Share]) -> list[Any]:
    """The results of all tasks. The first failure is raised."""
    results = {}
    for share in shares:
        if isinstance(share, Exception):
            raise share
        results.update(share)
    return [results[i] for i in range(len(results))]
