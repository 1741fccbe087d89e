"""Which individuals to keep, by the rules of bcftools."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from arbores_ts._errors import InputError
from arbores_ts._inputs.tables import split_names
from arbores_ts._inputs.text import checked_name, lines, local_file, name_key, some


class Selection(NamedTuple):
    """Names to keep, in this order, or to leave out. The default leaves out nobody."""

    option: str = ""
    names: Sequence[str] = ()
    exclude: bool = True
    #: For names from a file, the line of each.
    lines: Sequence[int] = ()

    def indexes(self, names: Sequence[str], label: str) -> list[int]:
        """Where the kept individuals stand among an input's names."""
        index = {name_key(name): i for i, name in enumerate(names)}
        if len(index) < len(names):
            repeated = [name for name, count in Counter(map(name_key, names)).items() if count > 1]
            raise InputError(f"{label} repeats the sample name {some(repeated)}; rename them")
        # A line of a file may be a name with spaces in it, or a name and further columns.
        wanted = [
            key if key in index else "".join(split_names(key)[:1])
            for key in map(name_key, self.names)
        ]
        if unknown := [i for i, key in enumerate(wanted) if key not in index]:
            where = f", from line {self.lines[unknown[0]]}," if self.lines else ""
            raise InputError(
                f"{self.option}{where} names {some([self.names[i] for i in unknown])}, which "
                f"{label} does not have; choose among its samples: {some(list(names))}"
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


def _names_in(path: Path) -> dict[int, str]:
    return {
        number: checked_name(line, path, number)
        for number, line in lines(path)
        if not line.startswith("#") and split_names(line)
    }


def parse_selection(samples: object, samples_file: object) -> Selection:
    if samples is not None and samples_file is not None:
        raise InputError("--samples and --samples-file were both given; give one of them")
    if samples_file is not None:
        name = os.fspath(samples_file) if isinstance(samples_file, os.PathLike) else samples_file
        exclude = isinstance(name, str) and name.startswith("^")
        path = local_file(str(name)[1:] if exclude else name, "--samples-file")
        listed = _names_in(path)
        selection = Selection(f"--samples-file {path}", [*listed.values()], exclude, [*listed])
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
