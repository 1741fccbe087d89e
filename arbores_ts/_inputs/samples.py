"""Which individuals to keep, by the rules of bcftools."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from arbores_ts._errors import InputError
from arbores_ts._inputs.tables import split_names
from arbores_ts._inputs.text import checked_name, lines, local_file, some


class Selection(NamedTuple):
    """Names to keep, in this order, or to leave out. The default leaves out nobody."""

    option: str = ""
    names: Sequence[str] = ()
    exclude: bool = True

    def indexes(self, names: Sequence[str], label: str) -> list[int]:
        """Where the kept individuals stand among an input's names."""
        index = {name: i for i, name in enumerate(names)}
        if len(index) < len(names):
            repeated = [name for name, count in Counter(names).items() if count > 1]
            raise InputError(f"{label} repeats the sample name {some(repeated)}; rename them")
        # A line of a file may be a name with spaces in it, or a name and further columns.
        wanted = [name if name in index else "".join(split_names(name)[:1]) for name in self.names]
        unknown = [name for name, key in zip(self.names, wanted, strict=True) if key not in index]
        if unknown:
            raise InputError(
                f"{self.option} names {some(unknown)}, which {label} does not have; "
                f"choose among its samples: {some(list(names))}"
            )
        chosen = dict.fromkeys(index[name] for name in wanted)
        kept = [i for i in range(len(names)) if i not in chosen] if self.exclude else list(chosen)
        if not kept:
            raise too_few(label, 0)
        return kept


def too_few(label: str, haplotypes: int) -> InputError:
    return InputError(
        f"a genealogy needs at least two haplotypes, and {label} gives {haplotypes}; "
        "include more samples"
    )


def _names_in(path: Path) -> list[str]:
    return [
        checked_name(line, path, number)
        for number, line in lines(path)
        if not line.startswith("#") and split_names(line)
    ]


def parse_selection(samples: object, samples_file: object) -> Selection:
    if samples is not None and samples_file is not None:
        raise InputError("--samples and --samples-file were both given; give one of them")
    if samples_file is not None:
        name = os.fspath(samples_file) if isinstance(samples_file, os.PathLike) else samples_file
        exclude = isinstance(name, str) and name.startswith("^")
        path = local_file(str(name)[1:] if exclude else name, "--samples-file")
        selection = Selection(f"--samples-file {path}", _names_in(path), exclude)
    elif samples is None:
        return Selection()
    elif isinstance(samples, str):
        names = [name.strip() for name in samples.strip().removeprefix("^").split(",")]
        selection = Selection("--samples", [n for n in names if n], samples.strip()[:1] == "^")
    elif isinstance(samples, Iterable):
        selection = Selection("--samples", [str(name) for name in samples], False)
    else:
        raise InputError(f"--samples must be a list of names, not {type(samples).__name__}")
    if not selection.names and not selection.exclude:
        raise InputError(f"{selection.option} names nobody; list the individuals to keep")
    return selection
