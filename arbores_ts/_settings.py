"""The options of a run: their checks, and their form in the run folder and the provenance.

The readers check the options that describe the data, and `make_plan` those of the moves.
"""

import math
import numbers
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from arbores_ts._errors import InputError

CHOICES = {
    "model": ("smc", "smc-prime"),
    "mutation_model": ("finite-sites", "infinite-sites"),
    "moves": ("auto", "scan"),
    "unphased": ("error", "missing"),
}
READER_OPTIONS = (
    "mutation_rate",
    "recombination_rate",
    "population_size",
    "ploidy",
    "ancestral",
    "ancestral_error",
    "region",
    "samples",
    "samples_file",
    "mask",
    "accessible",
    "populations",
    "unphased",
)
PLAN_OPTIONS = ("model", "mutation_model", "moves", "block_size", "bridge_length", "scan_limit")

#: The least value of each whole-number option.
_LEAST = {
    "num_samples": 1,
    "burn_in": 0,
    "thin": 1,
    "chains": 1,
    "seed": 0,
    "block_size": 1,
    "bridge_length": 1,
    "scan_limit": 1,
    "threads": 1,
}
_OPTIONAL = ("burn_in", "thin", "seed", "block_size", "scan_limit", "threads")
_LARGEST = 2**63 - 1


def flag(name: str) -> str:
    """The command's spelling of a keyword."""
    return "INPUT" if name == "data" else "--" + name.replace("_", "-")


@dataclass(frozen=True)
class Settings:
    """The arguments of `sample`, which documents them and holds their defaults."""

    data: Any
    mutation_rate: Any
    recombination_rate: Any
    population_size: Any
    ploidy: int
    model: str
    mutation_model: str
    ancestral: Any
    ancestral_error: float
    region: str | None
    samples: Any
    samples_file: Any
    mask: Any
    accessible: Any
    populations: Any
    unphased: str
    num_samples: int
    burn_in: int | None
    thin: int | None
    chains: int
    seed: int | None
    init: Any
    moves: str
    block_size: int | None
    bridge_length: int
    scan_limit: int | None
    threads: int | None
    out: Any
    resume: bool
    overwrite: bool
    checkpoint_interval: float
    compress: bool
    save_recombinations: bool

    def checked(self) -> "Settings":
        """These settings with plain ints for the whole numbers; InputError if one is wrong."""
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise InputError(f"{flag(name)} must be {' or '.join(choices)}, not {value!r}")
        interval = self.checkpoint_interval
        if not isinstance(interval, numbers.Real) or not float(interval) >= 0:
            raise InputError(f"--checkpoint-interval must be 0 seconds or more, not {interval!r}")
        self._check_destination()
        whole: dict[str, Any] = {
            name: _whole_number(name, getattr(self, name))
            for name in _LEAST
            if getattr(self, name) is not None or name not in _OPTIONAL
        }
        return replace(self, **whole)

    def _check_destination(self) -> None:
        if self.out is None:
            for name in ("resume", "overwrite", "compress"):
                if getattr(self, name):
                    raise InputError(f"{name} applies to a run folder: give one as `out`")
        elif not isinstance(self.out, str | os.PathLike) or not os.fspath(self.out):
            raise InputError(f"--out must name a folder, not {self.out!r}")
        if self.resume and self.overwrite:
            raise InputError("--resume keeps the run and --overwrite deletes it: choose one")

    def select(self, names: tuple[str, ...]) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}

    def as_json(self) -> dict[str, Any]:
        return {field.name: _as_json(getattr(self, field.name)) for field in fields(self)}


def _whole_number(name: str, value: Any) -> int:
    least = _LEAST[name]
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not least <= value or value % 1 != 0:
        raise InputError(f"{flag(name)} must be a whole number, {least} or more, not {value!r}")
    if value > _LARGEST:
        raise InputError(f"{flag(name)} must be less than 2^63, not {value!r}")
    return int(value)


def _as_json(value: Any) -> Any:
    """A value as plain JSON. An object such as a rate map is recorded by its type alone."""
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real):
        return float(value) if math.isfinite(value) else str(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, dict):
        return {str(key): _as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    if hasattr(value, "tolist") and not isinstance(value, Mapping):
        return _as_json(value.tolist())
    return f"<{type(value).__name__}>"
