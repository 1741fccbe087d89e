"""The ages of the haplotypes, in generations: from --ages, or from a tree sequence's own times."""

from collections.abc import Collection, Mapping

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs.individuals.age_lists import read_age_list
from arbores_ts._inputs.individuals.age_tables import Age, read_age_table
from arbores_ts._inputs.individuals.age_units import GENERATIONS, UNSTATED, YEARS, Unit, unit_of
from arbores_ts._inputs.options import as_number
from arbores_ts._inputs.source import Layout, Source
from arbores_ts._inputs.tables import as_typed
from arbores_ts._inputs.text import local_file, name_key, shown, some

#: In generations. It is more than life on Earth has had years.
_OLDEST = 1e10


def _in_generations(value: float, unit: Unit, generation_time: float | None, label: str) -> float:
    if not unit.years or not value:
        return value + 0.0  # Not -0.0.
    if generation_time is None:
        raise InputError(
            f"{label} has its ages in {unit.name}; "
            "give the years in a generation with --generation-time"
        )
    return as_typed(value * unit.years / generation_time)


def _from_mapping(given: Mapping, names: Collection[str], kept: Collection[str]) -> list[Age]:
    items = [(name_key(str(key)), value) for key, value in given.items()]
    if unknown := [name for name, _ in items if name not in names]:
        raise InputError(
            f"--ages names {some(unknown)}, which the input does not have; "
            f"choose among its samples: {some(list(names))}"
        )
    ages = []
    for name, value in items:
        if name in kept:
            if isinstance(value, str) or (number := as_number(value)) is None:
                raise InputError(
                    f"--ages gives {shown(name)} the age {value!r}; "
                    "give a number, or 0 for the present"
                )
            ages.append(Age(name, number, UNSTATED, False, 0))
    return ages


def read_ages(
    given: object,
    source: Source,
    generation_time: float | None,
    size_file: bool,
    warnings: list[str],
) -> dict[str, float] | None:
    """The generations of each kept individual that --ages lists.

    With a `size_file`, the generation time may have been meant for that alone.
    """
    if given is None:
        return None
    names, kept = dict.fromkeys(map(name_key, source.all_names)), {*map(name_key, source.names)}
    if isinstance(given, Mapping):
        label, ages = "--ages", _from_mapping(given, names, kept)
    else:
        path = local_file(given, "--ages")
        label = f"--ages {path}"
        listed = read_age_list(path, list(names), kept, warnings)
        ages = read_age_table(path, names, kept, warnings) if listed is None else listed
    default = GENERATIONS if generation_time is None else YEARS
    ages = [age._replace(unit=default) if age.unit == UNSTATED else age for age in ages]
    found: dict[str, float] = {}
    for age in ages:
        where = f"{label}, line {age.line}," if age.line else label
        value = _in_generations(age.value, age.unit, generation_time, label)
        if not 0 <= value <= _OLDEST:
            raise InputError(
                f"{where} gives {shown(age.name)} the age {age.value:g}; "
                "give the time before the present: 0 or more, and at most 1e10 generations"
            )
        if found.setdefault(age.name, value) != value:
            raise InputError(f"{where} gives {shown(age.name)} a second, different age; keep one")
    oldest = max(ages, key=lambda age: age.value, default=None)
    if oldest is None or not oldest.value:
        return found
    reading = f"{shown(oldest.name)} is taken to be {oldest.value:,.10g} {oldest.unit.name} old"
    if oldest.line and not oldest.certain:
        warnings.append(
            f"{label} has no unit in the name of its column, so {reading}; "
            "name the column generations or years"
        )
    elif size_file and oldest.unit.years and (generation_time == 1 or not oldest.line):
        warnings.append(
            f"--generation-time applies to {label} as well as to --population-size, so {reading}, "
            f"which is {found[oldest.name]:,.6g} generations"
        )
    return found


def _own_ages(layout: Layout, label: str, generation_time: float | None) -> np.ndarray:
    assert layout.times is not None
    unit = unit_of(layout.time_units)
    if unit is None or unit == UNSTATED:
        raise InputError(
            f"{label} has samples at times other than 0, in the unit {shown(layout.time_units)}; "
            "give their ages with --ages, or set its time_units to generations or years"
        )
    found: dict[str, float] = {}
    for name, time in zip(layout.sample_names, layout.times.tolist(), strict=True):
        age = _in_generations(time, unit, generation_time, label)
        if not 0 <= age <= _OLDEST:
            raise InputError(
                f"{label} has {shown(name)} at the time {time:g}; "
                "shift its times so that the present is 0, or give --ages"
            )
        if found.setdefault(name, age) != age:
            raise InputError(
                f"{label} has the haplotypes of {shown(name)} at different times; "
                "give them one age with --ages, or leave it out with --samples"
            )
    return np.array([found[name] for name in layout.sample_names])


def haplotype_ages(
    listed: dict[str, float] | None,
    layout: Layout,
    label: str,
    generation_time: float | None,
    warnings: list[str],
) -> np.ndarray | None:
    """As `Problem.ages`."""
    times = layout.times
    if listed is None:
        return (
            None if times is None or not times.any() else _own_ages(layout, label, generation_time)
        )
    names = [name_key(name) for name in layout.sample_names]
    ages = np.array([listed.get(name, 0.0) for name in names])
    if times is not None:
        lost = {
            name: None for name, t in zip(names, times, strict=True) if t and name not in listed
        }
        if lost:
            warnings.append(
                f"--ages takes the place of the times in {label}, so {some(list(lost))}, which it "
                "does not list, count as from the present; list them to keep their ages"
            )
    return ages if ages.any() else None
