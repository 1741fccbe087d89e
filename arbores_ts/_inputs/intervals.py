"""Sets of positions, as int64 rows of sorted, disjoint `[left, right)` that do not touch."""

import numpy as np

from arbores_ts._inputs.limits import MAX_POSITION

NOTHING = np.empty((0, 2), np.int64)
#: Past every position.
END = MAX_POSITION + 2


def union(*parts: np.ndarray) -> np.ndarray:
    """The parts may be in any order, overlap, and hold empty rows."""
    rows = np.concatenate([NOTHING, *parts])
    rows = rows[rows[:, 0] < rows[:, 1]]
    if len(rows) < 2:
        return rows
    rows = rows[np.argsort(rows[:, 0])]
    reach = np.maximum.accumulate(rows[:, 1])
    opens = np.concatenate([[True], rows[1:, 0] > reach[:-1]])
    return np.column_stack([rows[opens, 0], reach[np.append(opens[1:], True)]])


def complement(rows: np.ndarray) -> np.ndarray:
    return union(np.concatenate([[0], rows.ravel(), [END]]).reshape(-1, 2))


def intersection(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return complement(union(complement(first), complement(second)))


def clip(rows: np.ndarray, left: int, right: int) -> np.ndarray:
    rows = np.minimum(np.maximum(rows, left), right)
    return rows[rows[:, 0] < rows[:, 1]]


def near(rows: np.ndarray, left: int, right: int) -> np.ndarray:
    """The rows that overlap `[left, right)`, found without a pass over the rest."""
    start, stop = rows.ravel().searchsorted([left, right], side="right").tolist()
    return rows[start // 2 : (stop + 1) // 2]


def contains(rows: np.ndarray, positions: np.ndarray) -> np.ndarray:
    return rows.ravel().searchsorted(positions, side="right") % 2 == 1


def positions(rows: np.ndarray) -> np.ndarray:
    lengths = rows[:, 1] - rows[:, 0]
    return np.repeat(rows[:, 1] - np.cumsum(lengths), lengths) + np.arange(lengths.sum())


def length(rows: np.ndarray) -> int:
    return int((rows[:, 1] - rows[:, 0]).sum())
