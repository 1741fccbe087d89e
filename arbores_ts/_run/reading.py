"""Read a run folder, which a running sampler may still be adding to."""

import json
import os
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import tskit

from arbores_ts._errors import InputError
from arbores_ts._settings import OPTIONS, as_json

FORMAT_VERSION = 1
#: The options that every settings.json has. Where a later one is absent, it is at its default.
_FIRST_OPTIONS = frozenset(
    """data mutation_rate recombination_rate population_size ploidy model mutation_model ancestral
    ancestral_error region samples samples_file mask accessible populations unphased num_samples
    burn_in thin chains seed init moves block_size bridge_length scan_limit threads out resume
    overwrite checkpoint_interval compress save_recombinations""".split()
)

_SAMPLE = re.compile(r"sample-(\d+)\.trees(\.tsz)?")
_CHAIN = re.compile(r"chain-(\d+)")
_COUNTS = ("sweep", "sample")


def read_settings(directory: Path) -> dict[str, Any]:
    file = directory / "settings.json"
    if not file.is_file():
        if (directory.parent / "settings.json").is_file():
            raise InputError(f"{directory} is part of a run: give its folder, {directory.parent}")
        cause = "has no settings.json" if directory.is_dir() else "is not a folder"
        raise InputError(f"{directory} {cause}: give the --out folder of `arbores-ts sample`")
    try:
        record = json.loads(file.read_text(encoding="utf-8-sig"))
        version = int(record["format_version"])
        if version <= FORMAT_VERSION:
            record = {**record, "settings": {**record["settings"]}, "input": {**record["input"]}}
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise _damaged(file, error) from error
    if version > FORMAT_VERSION:
        raise InputError(
            f"{directory} has format version {version}, and this arbores-ts reads up to "
            f"{FORMAT_VERSION}: upgrade arbores-ts"
        )
    for name, option in OPTIONS.items():
        if option.recorded and name not in _FIRST_OPTIONS:
            record["settings"].setdefault(name, as_json(option.default))
    return record


def read_rates(directory: Path) -> dict[str, np.ndarray]:
    file = directory / "rates.npz"
    try:
        with np.load(file, allow_pickle=False) as arrays:
            return dict(arrays)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise _damaged(file, error) from error


def chain_folders(directory: Path, planned: int) -> list[Path]:
    """One folder for each chain; those of chains that have yet to start need not exist."""
    found = [int(match[1]) for name in os.listdir(directory) if (match := _CHAIN.fullmatch(name))]
    return [directory / f"chain-{k}" for k in range(max([planned - 1, *found]) + 1)]


def list_samples(chain: Path) -> dict[int, Path]:
    """A chain's sample files by number, in order."""
    names = sorted(os.listdir(chain), reverse=True) if chain.is_dir() else []
    files = {int(match[1]): chain / name for name in names if (match := _SAMPLE.fullmatch(name))}
    return dict(sorted(files.items()))


def read_sample(file: Path) -> tskit.TreeSequence:
    try:
        if file.suffix != ".tsz":
            return tskit.load(file)
        import tszip

        return tszip.decompress(file)
    except ImportError as error:
        raise InputError(f"{file} is compressed: `pip install tszip` to read it") from error
    except MemoryError:
        raise
    except Exception as error:  # tskit, kastore, tszip and zarr share no base class for errors
        raise _damaged(file, error) from error


def read_trace(chain: Path) -> dict[str, np.ndarray]:
    """The columns of a chain's trace, without a last line that is still being written."""
    file = chain / "trace.tsv"
    if not file.exists():
        return {}
    try:
        lines = file.read_text(encoding="utf-8-sig").split("\n")[:-1]
        if not lines:
            return {}
        names, *rows = (line.split("\t") for line in lines if line.strip())
        values = np.array(rows, dtype=float).reshape(len(rows), len(names))
        if not set(_COUNTS) <= set(names):
            raise ValueError("its header lacks sweep or sample")
    except (OSError, ValueError) as error:
        raise _damaged(file, error) from error
    return {
        name: column.astype(np.int64) if name in _COUNTS else column
        for name, column in zip(names, values.T, strict=True)
    }


def _damaged(file: Path, error: Exception) -> InputError:
    cause = " ".join(str(getattr(error, "strerror", None) or error).split())
    return InputError(f"cannot read {file} ({cause}): restore it from a copy of the run")
