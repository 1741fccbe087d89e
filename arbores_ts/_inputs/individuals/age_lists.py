"""Ages without names, as Relate takes them: one for each haplotype, in the input's order."""

from collections.abc import Collection
from pathlib import Path

from arbores_ts._errors import InputError
from arbores_ts._inputs.individuals.age_tables import Age
from arbores_ts._inputs.individuals.age_units import GENERATIONS, UNSTATED, unit_in, unit_of
from arbores_ts._inputs.tables import Table, check_points
from arbores_ts._inputs.text import shown


def read_age_list(
    path: Path, names: list[str], kept: Collection[str], warnings: list[str]
) -> list[Age] | None:
    """The ages of those who are `kept`. None unless the file is a single column of numbers."""
    table = Table(path)
    rows = list(table)
    if len(rows) < 2 or any(len(row.cells) > 1 for row in rows):
        return None
    check_points(rows, [0])
    values = [row.number(0, "age", large=True) for row in rows]
    copies, rest = divmod(len(rows), len(names))
    if rest or copies > 2 or len(rows) == 2 * len(kept) < 2 * len(names):
        raise InputError(
            f"--ages {path} has {len(rows):,} ages and no names, but the input has {len(names):,} "
            "individuals, whatever --samples keeps; give a sample's name and its age on each row"
        )
    stated = unit_of(table.notes) or unit_in(table.notes)
    # One word above the numbers is their column's name, and must be known as it must in a table.
    is_unknown = len(table.notes.split()) == 1 and unit_of(table.notes) is None
    if stated is None or is_unknown:
        raise InputError(
            f"{path} leaves its unit unclear; name the column generations or years, with no title "
            "or comment above it"
        )
    unit = GENERATIONS if stated == UNSTATED else stated
    ages = []
    for k, row in enumerate(rows):
        name, value = names[k // copies], values[k]
        if k % copies and value != values[k - 1]:
            raise row.error(f"the two haplotypes of {shown(name)} differ in age; give them one")
        if name in kept:
            ages.append(Age(name, value, unit, True, row.line))
    if (oldest := max(ages, key=lambda age: age.value)).value:
        warnings.append(
            f"--ages {path} has no names, so it is read as Relate's, with an age for each "
            f"{'haplotype' if copies == 2 else 'sample'} in the input's order: "
            f"{shown(oldest.name)} is taken to be {oldest.value:,.10g} {unit.name} old"
        )
    return ages
