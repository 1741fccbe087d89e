"""Shares the ranks of a job out among its chains."""

from typing import NamedTuple


class Group(NamedTuple):
    """Ranks that work as one team, and the chains that they advance in turn."""

    ranks: range
    chains: range


def form_groups(ranks: int, chains: int, blocks: int) -> list[Group]:
    """The division that finishes soonest, and among equals the one with the smallest teams.

    One team for each chain is not always best: three chains on two ranks finish sooner if both
    ranks work on every chain. A team gains nothing from having more ranks than blocks.
    """

    def divide(count: int) -> list[Group]:
        return list(map(Group, _split(ranks, count), _split(chains, count)))

    def duration(groups: list[Group]) -> float:
        return max(len(group.chains) / min(len(group.ranks), blocks) for group in groups)

    return min(map(divide, range(min(ranks, chains), 0, -1)), key=duration)


def _split(total: int, parts: int) -> list[range]:
    """Consecutive runs that differ in length by at most one, the longer ones first."""
    short, extra = divmod(total, parts)
    starts = [part * short + min(part, extra) for part in range(parts + 1)]
    return list(map(range, starts, starts[1:]))
