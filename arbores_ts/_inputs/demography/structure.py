"""From the model of --demography and the samples' places in it to what the sampler needs."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs.demography.family import (
    Learning,
    learning_knots,
    make_family,
    tied_warnings,
)
from arbores_ts._inputs.demography.graphs import Model
from arbores_ts._inputs.demography.grid import TARGET, Grid, Grids
from arbores_ts._inputs.demography.pair_times import Groups, expected_waits, longest_wait, make_mesh
from arbores_ts._inputs.demography.reference import reference_epochs
from arbores_ts._inputs.demography.timeline import Timeline, make_timeline, without_idle_slices
from arbores_ts._problem import ROUTE_BITS, Demography, Epochs, Family

#: A grid with a greater error stands for another model than the one that was given.
_WORST_ERROR = 0.1
#: The demes that can hold lineages during migration. With more, few knots would fit.
MOST_DEMES = 16
#: Demes are merged without a warning when a pair is still apart with no more than this chance.
_FEW_UNJOINED = 1e-3
_SIMPLIFY = "merge or leave out demes, with their samples"


class Structure(NamedTuple):
    demography: Demography
    reference: Epochs
    #: The mean generations from the older of two haplotypes until they join.
    pair_time: float
    #: `Problem.summary["demography"]`.
    summary: dict[str, Any]
    family: Family | None


def checked_timeline(model: Model, ploidy: int, demes: np.ndarray, ages: np.ndarray) -> Timeline:
    """Refuses a model that is too large, whatever the grid."""
    timeline = make_timeline(model, ploidy, demes, ages)
    most = timeline.occupied[timeline.rates.any(axis=(1, 2))].sum(axis=1).max(initial=0)
    if most > MOST_DEMES:
        raise InputError(
            f"under {model.label}, lineages can be in {most} demes while there is migration, and "
            f"the limit is {MOST_DEMES}; {_SIMPLIFY}"
        )
    times = np.append(0.0, timeline.event_times)
    if timeline.never_merges:
        longest_wait(timeline)
        times = np.append(times, 2 * max(timeline.starts[-1], ages.max()) + 1)
    coarsest = without_idle_slices(timeline.sliced(times), demes, ages)
    _check_bits(model, coarsest.route_bits(demes, ages).sum(), len(coarsest.times) - 1)
    return timeline


def _check_bits(model: Model, bits: int, knots: int) -> None:
    if bits > ROUTE_BITS:
        raise InputError(
            f"{model.label} has too many events: it takes {bits} bits to say where a lineage is "
            f"between its {knots} splits and pulses, and the limit is "
            f"{ROUTE_BITS}; give events that are close the same time, or {_SIMPLIFY}"
        )


def _judge(grid: Grid, label: str, warnings: list[str]) -> None:
    finding = (
        f"the migration of {label} needs more slices of time than fit, so the chance that two "
        f"lineages have joined by a given time is off by up to {grid.error:.2g}, and their mean "
        f"time by {grid.mean_error:.1%}"
    )
    remedy = "merge demes that exchange many migrants, or leave out some demes or events"
    if grid.worst > _WORST_ERROR:
        raise InputError(f"{finding}; {remedy}")
    if grid.worst > TARGET:
        warnings.append(f"{finding}; if that matters, {remedy}")
    if grid.unjoined > _FEW_UNJOINED:
        warnings.append(
            f"the oldest demes of {label} exchange migrants for ever, which takes too many slices "
            f"of time, so from generation {grid.knots[-1]:,.10g} back they are one deme of their "
            "effective size; the times allow for that, but do not use the populations of older "
            "nodes, or ancestry at an older time"
        )


def make_structure(
    model: Model,
    ploidy: int,
    demes: np.ndarray,
    ages: np.ndarray,
    earlier: Mapping[str, Any],
    warnings: list[str],
    learning: Learning | None = None,
) -> Structure:
    """`earlier` is the summary of a run that is being resumed, whose choices are kept."""
    timeline, groups = checked_timeline(model, ploidy, demes, ages), Groups.of(demes, ages)
    rows = zip(*(column.tolist() for column in groups), strict=True)
    basis = {"graph": model.as_json(), "groups": [[model.names[i], *rest] for i, *rest in rows]}
    kept = earlier.get("demography") or {}
    if is_resumed := all(kept.get(key) == value for key, value in basis.items()):
        grid = Grid(*(kept[field] for field in Grid._fields))
    elif timeline.rates.any() and not model.is_generic:
        grid = Grids(timeline, demes, ages).choose()
    else:
        grid = Grid([0.0, *timeline.event_times.tolist()])
    _judge(grid, model.label, warnings)
    family, learned = None, dict[str, Any]()
    if learning:
        # A learned time may pass a sample's age, so the sample's deme counts from the present on.
        present = np.zeros(len(ages))
        whole = checked_timeline(model, ploidy, demes, present)
        knots = np.array(learning_knots(model, whole, grid.knots, ages))
        demography = whole.sliced(knots)
        _check_bits(model, demography.route_bits(demes, present).sum(), len(knots) - 1)
        family, learned = make_family(model, whole, knots, (demes, ages), ploidy, learning)
        warnings += tied_warnings(model, ages, learning)
    else:
        demography = without_idle_slices(timeline.sliced(np.array(grid.knots)), demes, ages)
    if is_resumed:
        reference = Epochs(*np.array(kept["reference"]))
    else:
        reference = reference_epochs(demography, demes, ages)
    pair_time, within = expected_waits(demography, groups, make_mesh(timeline, groups))
    summary = {
        **basis,
        "times": demography.times.tolist(),
        "usual": demography.usual.tolist(),
        "generation_time": model.generation_time,
        **grid._asdict(),
        **learned,
        "reference": np.array(reference).tolist(),
        "own_diversity": [
            float(within[groups.demes == deme].min(initial=pair_time)) / pair_time
            for deme in range(len(model.names))
        ],
    }
    return Structure(demography, reference, pair_time, summary, family)
