"""Checkpoints of formats 1 and 2: one file with no steps in its names, in coalescent units."""

import pathlib

import numpy as np

from arbores_ts._core.genealogy.path import Path
from arbores_ts._core.genealogy.paths import as_paths
from arbores_ts._core.prior.sizes import Prior, times_of, with_scales
from arbores_ts._run.checkpoints.shards import Arrays, Checkpoint, describe, path_arrays, path_of
from arbores_ts._run.trace import ERROR_RATES, MAP_SCALARS

#: The present names of the arrays that run along the genome, and of the others.
_LOCAL = {name: f"haplotypes/{name}" for name in ("alleles", "orders", "doubts")}
_LOCAL |= {"map_deviates": "map/deviates", "map_heats": "map/heats"}
_SHARED = {name: f"errors/{name}" for name in ERROR_RATES}
_SHARED |= {name: f"map/{name}" for name in MAP_SCALARS}
_SHARED |= {"size_scales": "sizes/scales", "size_roughness": "sizes/size_roughness"}
_NO_STEP = ("owner", "sweeps", "sha256", "trace", "span", "children", "times", "event_")


def is_earlier(head: Arrays) -> bool:
    return "time_units" not in head


def convert(file: pathlib.Path, arrays: Arrays, prior: Prior) -> Checkpoint:
    """`prior` is the one with which the run began. A name that is not known stays as it is."""
    if "size_scales" in arrays:
        prior = with_scales(prior, prior.epochs["time"], arrays["size_scales"])
    if "alleles" in arrays:
        arrays = {"doubts": np.zeros_like(arrays["alleles"])} | arrays
    paths = as_paths(_in_generations(path_of(arrays, ""), prior))
    own = {name: array for name, array in arrays.items() if not name.startswith(_NO_STEP)}
    local = {_LOCAL[name]: array for name, array in own.items() if name in _LOCAL}
    shared = {_SHARED.get(name, name): array for name, array in own.items() if name not in _LOCAL}
    shards = [describe(paths, local)]
    return Checkpoint(file, int(arrays["sweeps"]), shared, shards, path_arrays(paths) | local)


def _in_generations(path: Path, prior: Prior) -> Path:
    """Times that differ must still do so, and keep their order, however they are rounded."""
    events, count = path.events, len(path.times)
    hazards, places = np.unique(
        np.r_[path.times, events["cut"], events["time"]], return_inverse=True
    )
    # Positive floats have the order of their bits.
    bits, ramp = times_of(prior, hazards).view(np.int64), np.arange(len(hazards))
    times = (np.maximum.accumulate(bits - ramp) + ramp).view(np.float64)[places]
    events["cut"], events["time"] = np.split(times[count:], 2)
    return path._replace(times=times[:count].copy())
