"""A step that every rank takes, and whose InputError every rank raises."""

from collections.abc import Callable
from typing import TypeVar

from arbores_ts._errors import InputError
from arbores_ts._parallel.team import Team

Result = TypeVar("Result")


def together(team: Team, step: Callable[[], Result]) -> list[Result]:
    """Every rank's result, in rank order."""
    if team.size == 1:
        return [step()]
    try:
        outcome: tuple[Result] | str = (step(),)
    except InputError as error:
        outcome = str(error)
    outcomes = team.allgather(outcome)
    if errors := [each for each in outcomes if isinstance(each, str)]:
        raise InputError(errors[0])
    return [result for (result,) in outcomes]


def on_rank(team: Team, rank: int, step: Callable[[], Result]) -> Result:
    """One rank takes the step, and all get its result."""
    return together(team, lambda: [step()] if team.rank == rank else [])[rank][0]


def on_each(team: Team, step: Callable[[], Result]) -> Result:
    """Every rank keeps its own result."""
    results: list[Result] = []
    together(team, lambda: results.append(step()))
    return results[0]
