"""From a demes model to the family of demographies among which `--learn demography` samples."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs.demography.graphs import Model
from arbores_ts._inputs.demography.parameters import KINDS, Parameters
from arbores_ts._inputs.demography.timeline import Timeline
from arbores_ts._inputs.text import shown
from arbores_ts._problem import SIZE, Family

#: A knot of the grid is moved by this factor if it would fall on a time that has another meaning.
_NUDGE = 1.001


class Learning(NamedTuple):
    """What is asked of a run that learns its demography."""

    #: The patterns of --fix.
    fixed: Sequence[str] = ()
    sizes_only: bool = False


def _rows(rows: list[Any], width: int) -> np.ndarray:
    return np.array(rows, np.int64).reshape(-1, width)


def _flows(template: dict[str, Any], names: Sequence[str]) -> Iterator[tuple[int, int, list[Any]]]:
    """In the order in which a lineage meets them: a time, a deme, and its (source, share)s."""
    flows = [(x["time"], x["dest"], x["sources"], x) for x in reversed(template["pulses"])]
    flows += [(x.get("start_time"), x["name"], x["ancestors"], x) for x in template["demes"]]
    for time, dest, sources, fields in flows:
        shares = dict(zip(fields["proportions"], map(names.index, sources), strict=True))
        rest = shares.pop(-1, names.index(dest))
        if sources:
            yield time, names.index(dest), [(b, a) for a, b in shares.items()] + [(rest, -1)]


def _flow_times(template: dict[str, Any]) -> set[int]:
    fields = *template["demes"], *template["pulses"], *template["migrations"]
    return {x[key] for x in fields for key in ("time", "start_time", "end_time") if key in x}


def _spans(deme: dict[str, Any]) -> list[tuple[int, int]]:
    """The two ends of each epoch, from the youngest."""
    ends = [epoch["end_time"] for epoch in reversed(deme["epochs"])]
    return list(itertools.pairwise([*ends, deme.get("start_time", -1)]))


def _order(template: dict[str, Any], samples: list[tuple[str, int]]) -> set[tuple[int, int]]:
    """What makes a valid graph, given the deme and the age of each sample."""
    met = [(name, x["time"]) for x in template["pulses"] for name in (x["dest"], *x["sources"])]
    met += [(name, x["start_time"]) for x in template["demes"] for name in x["ancestors"]]
    pairs, lives = set[tuple[int, int]](), {}
    for flow in template["migrations"]:
        ends = flow["end_time"], flow.get("start_time", -1)
        met += itertools.product((flow["source"], flow["dest"]), ends)
        pairs.add(ends)
    for deme in template["demes"]:
        pairs |= {*(spans := _spans(deme))}
        lives[deme["name"]] = spans[0][0], spans[-1][1]
    for name, time in met + samples:
        pairs |= {(lives[name][0], time), (time, lives[name][1])}
    return {(young, old) for young, old in pairs if young != old and min(young, old) >= 0}


def _check_merging(model: Model, timeline: Timeline) -> None:
    if timeline.never_merges:
        raise InputError(
            f"the oldest demes of {model.label} never merge, and such a model cannot be learned; "
            "give them a common ancestor"
        )


def check_learning(model: Model, timeline: Timeline, ages: np.ndarray, learning: Learning) -> None:
    """Refuses what it can before the genotypes are read."""
    _check_merging(model, timeline)
    Parameters(model, ages).fix(learning.fixed)


def tied_warnings(model: Model, ages: np.ndarray, learning: Learning) -> list[str]:
    """Of the splits and pulses that are held only because a sample has just their age."""
    events = {x.start_time: f"the start of {shown(x.name)}" for x in model.graph.demes}
    events |= {x.time: f"the pulse into {shown(x.dest)}" for x in model.graph.pulses}
    return [
        f"{events[age]} in {model.label} is at {age:,.10g} generations, just the age of a sample, "
        "so its time is held there; move it a little if it is to be learned"
        for age in sorted(events.keys() & ages.tolist())
        if not learning.sizes_only
    ]


def learning_knots(
    model: Model, timeline: Timeline, grid: list[float], ages: np.ndarray
) -> list[float]:
    """Each change in the migration is one, as is each in the sizes of a model that we made."""
    _check_merging(model, timeline)
    ends = {epoch.end_time for deme in model.graph.demes for epoch in deme.epochs}
    required = {*timeline.starts.tolist()}
    if model.is_generic:
        return sorted(required | {float(end) for end in ends if end < max(required)})
    taken = ends | {*ages.tolist()} | {pulse.time for pulse in model.graph.pulses}
    return sorted(required | {x * _NUDGE if x in taken else x for x in {*grid} - required})


def make_family(
    model: Model,
    timeline: Timeline,
    times: np.ndarray,
    samples: tuple[np.ndarray, np.ndarray],
    ploidy: int,
    learning: Learning,
) -> tuple[Family, dict[str, Any]]:
    """And its record. `times` are the `learning_knots`, and the samples are demes and ages."""
    own, names = Parameters(model, samples[1]), model.names
    template, events = own.template, [own.time(time) for time in timeline.starts.tolist()]
    knots = [own.time(time, between=events) for time in times.tolist()]
    own.fix(learning.fixed)
    for row in np.flatnonzero(learning.sizes_only & (own.table["kind"] != SIZE)).tolist():
        own.hold(row)

    placed = {(names[deme], own.time(age)) for deme, age in zip(*samples, strict=True)}
    order = _order(template, list(placed)) | {*itertools.pairwise(knots)}
    for time in _flow_times(template) - {*knots}:  # no lineage meets these, nor may come to
        k = int(times.searchsorted(own.centre(time)))
        order |= {(knots[k - 1], time), *((time, later) for later in knots[k : k + 1])}
    epochs = [
        (k, young, old, epoch["end_size"], epoch["start_size"])
        for k, deme in enumerate(template["demes"])
        for epoch, (young, old) in zip(deme["epochs"][::-1], _spans(deme), strict=True)
    ]
    flows = [
        (knots.index(time), deme, *share)
        for time, deme, shares in _flows(template, names)
        for share in shares
        if time in knots
    ]
    migrations = []
    for flow, own_flow in zip(model.graph.migrations, template["migrations"], strict=True):
        slices = times.searchsorted([flow.end_time, min(flow.start_time, times[-1])])
        migrations.append((*slices, *map(names.index, (flow.dest, flow.source)), own_flow["rate"]))

    table = own.table
    columns = tuple(x[0] if x and sd else "" for x, sd in zip(own.names, table["sd"], strict=True))
    if not any(columns):
        if learning.sizes_only:
            raise InputError(
                "--learn size learns only the demes' sizes, and --fix holds them all: hold fewer, "
                "or give --learn demography"
            )
        raise InputError(
            "--fix leaves no parameter to learn: hold fewer, or leave out --fix and learn no "
            "demography"
        )
    tables = _rows(sorted(order), 2), _rows(epochs, 5), _rows(flows, 4), _rows(migrations, 5)
    listed = [
        dict(zip(table.dtype.names or (), row, strict=True)) | {"kind": KINDS[row[0]], "names": x}
        for row, x in zip(table.tolist(), own.names, strict=True)
    ]
    record = {"parameters": listed, "template": template, "order": sorted(map(list, order))}
    return Family(table, np.array(knots), *tables, ploidy, columns), record
