"""A chain's whole state in one file of plain arrays, whatever the ranks that held it."""

import hashlib
import pathlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from arbores_ts._core.data.sites import STATE
from arbores_ts._core.genealogy.path import EVENT, Path
from arbores_ts._run.atomic import write_whole
from arbores_ts._run.trace import BASIC_COLUMNS, SCALARS, Trace

_EVENT_COLUMNS = ("position", "cut", "time", "node", "dead", "sibling", "target", "born")
_PARAMETERS = (
    *SCALARS,
    *("size_scales", "map_deviates", "map_heats", "uncalled"),
    *("error_chances", "error_priors", "mutation_spectrum"),
)


class Checkpoint(NamedTuple):
    sweeps: int
    path: Path
    #: Up to this sweep.
    trace: Trace
    #: Where haplotypes are sampled: their state by site, as `copy_state` gives them.
    haplotypes: np.ndarray | None = None
    #: The state of the parameters that are sampled, by the names in _PARAMETERS.
    parameters: Mapping[str, np.ndarray] = {}


class UnusableCheckpoint(Exception):
    """The message says why."""


def write_checkpoint(file: pathlib.Path, checkpoint: Checkpoint, owner: str) -> None:
    """`owner` names the run and the chain, so that a file from elsewhere is not taken for ours."""
    path = checkpoint.path
    arrays: dict[str, Any] = {
        "owner": np.array(owner),
        "sweeps": np.array(checkpoint.sweeps),
        "span": np.array([path.left, path.right]),
        "children": path.children,
        "times": path.times,
        "trace": checkpoint.trace.rows,
        "trace_columns": np.array(checkpoint.trace.names),
        **{f"event_{name}": path.events[name] for name in _EVENT_COLUMNS},
    }
    if checkpoint.haplotypes is not None:
        arrays |= dict(zip(STATE, checkpoint.haplotypes.transpose(1, 0, 2), strict=True))
    arrays |= checkpoint.parameters
    arrays["sha256"] = np.array(_digest(arrays))
    with write_whole(file) as stream:
        np.savez(stream, **arrays)


def read_checkpoint(file: pathlib.Path, owner: str) -> Checkpoint:
    try:
        with open(file, "rb") as stream, np.load(stream, allow_pickle=False) as archive:
            arrays = dict(archive)
        intact = str(arrays.pop("sha256")) == _digest(arrays)
    except MemoryError:
        raise
    except Exception:  # zipfile and numpy meet stray bytes with errors of many kinds
        intact = False
    if not intact:
        raise UnusableCheckpoint(f"{file} is damaged")
    if str(arrays["owner"]) != owner:
        raise UnusableCheckpoint(f"{file} belongs to another run or chain")
    events = np.zeros(len(arrays["event_position"]), EVENT)
    for name in _EVENT_COLUMNS:
        events[name] = arrays[f"event_{name}"]
    left, right = arrays["span"].tolist()
    path = Path(left, right, arrays["children"], arrays["times"], events)
    columns = [str(name) for name in arrays.get("trace_columns", BASIC_COLUMNS)]
    haplotypes = None
    if "alleles" in arrays:
        arrays.setdefault("doubts", np.zeros_like(arrays["alleles"]))  # format 2 has none
        haplotypes = np.stack([arrays[name] for name in STATE], 1)
    parameters = {name: arrays[name] for name in _PARAMETERS if name in arrays}
    trace = Trace(columns, arrays["trace"])
    return Checkpoint(int(arrays["sweeps"]), path, trace, haplotypes, parameters)


def _digest(arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode() + array.tobytes())
    return digest.hexdigest()
