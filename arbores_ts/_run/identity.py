"""Decides whether a job is the continuation of a stored run.

Inputs are compared by what was read from them, so a file may be moved or compressed between jobs.
"""

import hashlib
import json
from typing import Any

import numpy as np

from arbores_ts._core.path import Path
from arbores_ts._errors import InputError
from arbores_ts._problem import Problem, Steps
from arbores_ts._settings import PLAN_OPTIONS, flag

#: Options that a resumed job must repeat.
_FIXED = (*PLAN_OPTIONS, "burn_in", "thin", "chains", "seed", "compress", "save_recombinations")
#: Options that a resumed job takes from the run when it is not given them.
INHERITED = ("burn_in", "thin", "seed", "block_size", "scan_limit")

_SELECTION = ("data", "region", "samples", "samples_file", "mask", "accessible", "unphased")
#: Each part of the input: its name in messages, and the options that bear on it.
_PARTS = {
    "span": ("the analysed span", ("data", "region")),
    "haplotypes": ("the haplotypes", _SELECTION),
    "ancestral": ("the ancestral alleles", ("ancestral", "ancestral_error")),
    "labels": ("the individuals or populations", ("samples", "samples_file", "populations")),
    "unobserved": ("the masked regions", ("mask", "accessible")),
    "mutation": ("the mutation rates", ("mutation_rate",)),
    "recombination": ("the recombination rates", ("recombination_rate",)),
    "epochs": ("the population size", ("population_size", "ploidy")),
    "init": ("the starting state", ("init",)),
}


def fingerprints(problem: Problem, init: Path | None) -> dict[str, str]:
    """A digest of each part of the input. What goes into them is part of the folder's format."""
    parts: dict[str, tuple[Any, ...]] = {
        "span": (problem.left, problem.right, float(problem.sequence_length), problem.contig),
        "haplotypes": (problem.positions, problem.genotypes, problem.alleles.tolist()),
        "ancestral": (problem.ancestral, float(problem.ancestral_error)),
        "labels": (
            problem.individual_names,
            problem.haplotype_individual,
            problem.population_names,
            problem.haplotype_population,
        ),
        "unobserved": (problem.unobserved,),
        "mutation": _merged(problem.mutation),
        "recombination": _merged(problem.recombination),
        "epochs": problem.epochs,
        "init": () if init is None else (init.children, init.times, init.events["position"]),
    }
    return {name: _digest(*values) for name, values in parts.items()}


def _merged(steps: Steps) -> tuple[np.ndarray, np.ndarray]:
    """Where the rate changes and to what, however a map divides a stretch of one rate."""
    rate = steps.rate.astype(np.float32)
    changes = np.append(True, rate[1:] != rate[:-1])
    return steps.position[:-1][changes], rate[changes]


def identify(record: dict[str, Any]) -> str:
    """A digest of all that fixes a run's samples, given the contents of its settings.json."""
    return _digest([record["settings"][name] for name in _FIXED], record["fingerprints"])


def is_complete(stored: dict[str, Any]) -> bool:
    """Whether a settings.json has all that the comparisons below look up."""
    options = {*_FIXED, *(name for _, names in _PARTS.values() for name in names)}
    digests = stored.get("fingerprints")
    has_digests = isinstance(digests, dict) and digests.keys() >= _PARTS.keys()
    return has_digests and stored["settings"].keys() >= options


def require_same_options(stored: dict[str, Any], settings: dict[str, Any], folder: str) -> None:
    """The check that needs no input to be read."""
    if changes := _changes(stored["settings"], settings, _FIXED):
        raise _refusal(folder, changes)


def require_same_input(stored: dict[str, Any], record: dict[str, Any], folder: str) -> None:
    before, now = stored["fingerprints"], record["fingerprints"]
    changed = [_PARTS[part] for part in _PARTS if before[part] != now[part]]
    if changed:
        options = tuple(dict.fromkeys(name for _, names in changed for name in names))
        effect = f"there is a change in {' and '.join(description for description, _ in changed)}"
        raise _refusal(folder, [*_changes(stored["settings"], record["settings"], options), effect])


def _changes(before: dict[str, Any], now: dict[str, Any], names: tuple[str, ...]) -> list[str]:
    return [
        f"{flag(name)} was {_show(before[name])} and is now {_show(now[name])}"
        for name in names
        if before[name] != now[name]
    ]


def _show(value: Any) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    return "not given" if value is None else repr(value)


def _refusal(folder: str, reasons: list[str]) -> InputError:
    return InputError(
        f"cannot resume {folder}: {'; '.join(reasons)}. "
        "Repeat the run's inputs and settings, or choose another --out"
    )


def _digest(*values: Any) -> str:
    digest = hashlib.sha256()
    for value in values:
        if isinstance(value, np.ndarray):
            # Single precision, as the last bit of a computed rate can differ between machines.
            kind = "<f4" if value.dtype.kind == "f" else "i1" if value.itemsize == 1 else "<i8"
            digest.update(repr(value.shape).encode())
            digest.update(np.ascontiguousarray(value, kind).ravel().data)
        else:
            digest.update(json.dumps(value, sort_keys=True, default=int).encode())
    return digest.hexdigest()[:32]
