"""The populations of the individuals. They label the output, and are no part of the model."""

import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs.source import Layout
from arbores_ts._inputs.tables import heading, split_names
from arbores_ts._inputs.text import (
    checked_name,
    line_error,
    lines,
    local_file,
    name_key,
    shown,
    some,
)

_INDIVIDUAL = re.compile("(sample|individual|indiv|ind)s?(id|name)?|i?id|name")
_POPULATION = re.compile("(population|pop|group)s?(id|name|code)?")
#: What the second column has in EIGENSTRAT's .ind and, after the names, in PLINK's .fam.
_SEXES = {"m", "f", "u", "male", "female", "0"}


def _read_table(path: Path, wanted: set[str]) -> dict[str, str]:
    """Rows for other individuals are passed over, and so are titles."""
    found: dict[str, str] = {}
    # Labels that Unicode holds equivalent are one population, spelt as it first was.
    spellings: dict[str, str] = {}
    individual, population = 0, 1
    named, wide, accented = False, False, not all(map(str.isascii, wanted))
    for number, line in lines(path):
        line = name_key(line)
        cells = split_names(line)
        if len(cells) > individual and cells[individual] not in wanted and " " in cells[individual]:
            # Spaces between the columns, and a comma in one of them.
            cells = line.split() if line.split()[0] in wanted else cells
        if accented and len(cells) > max(individual, 1):
            checked_name(cells[individual], path, number)
        if len(cells) > individual and cells[individual] in wanted:
            name = cells[individual]
            if cells[:2] == [name, name] and len(cells) > 2 and population == 1:
                del cells[0]  # PLINK's family and individual, which are often the same.
            label = checked_name("".join(cells[population : population + 1]), path, number)
            label = " ".join(label.split())
            label = spellings.setdefault(unicodedata.normalize("NFKC", label), label)
            wide |= len(cells) > 2
            if label and found.setdefault(name, label) != label:
                message = f"{shown(name)} is in two populations; keep one row"
                raise line_error(path, number, message)
        elif not found:
            names = [heading(cell) for cell in split_names(line.lstrip("# "))]
            columns = [
                next((i for i, name in enumerate(names) if pattern.fullmatch(name)), None)
                for pattern in (_INDIVIDUAL, _POPULATION)
            ]
            if columns[0] is not None and columns[1] is not None:
                individual, population = columns[0], columns[1]
                named = True
    if wide and not named and found and {label.lower() for label in found.values()} <= _SEXES:
        raise InputError(
            f"{path} has {some(sorted(set(found.values())))} in the place of populations; put "
            "them second, or name the columns in a header, with sample and population"
        )
    return found


def assign_populations(
    table: object, layout: Layout, warnings: list[str]
) -> tuple[tuple[str, ...], np.ndarray]:
    """The populations in the order of their first haplotypes, and each haplotype's index."""
    names = [name_key(name) for name in layout.sample_names]
    labels = layout.populations or [None] * len(names)
    if table is not None:
        if isinstance(table, Mapping):
            option, found = (
                "--populations",
                {name_key(str(key)): str(value) for key, value in table.items()},
            )
        else:
            path = local_file(table, "--populations")
            option, found = f"--populations {path}", _read_table(path, set(names))
        labels = [found.get(name) for name in names]
        absent = [name for name in dict.fromkeys(names) if name not in found]
        if len(absent) == len(set(names)):
            raise InputError(
                f"{option} has a population for none of the samples ({some(absent)}); "
                "give rows of a sample's name and its population"
            )
        if absent:
            warnings.append(f"{option} has no population for {some(absent)}")
        spellings: dict[str, str] = {}
        for label in dict.fromkeys(filter(None, labels)):
            if (twin := spellings.setdefault(label.casefold().strip(". "), label)) != label:
                warnings.append(f"{option} has both {shown(twin)} and {shown(label)}")
    index = {label: i for i, label in enumerate(dict.fromkeys(filter(None, labels)))}
    return tuple(index), np.array([index.get(label or "", -1) for label in labels], np.int32)
