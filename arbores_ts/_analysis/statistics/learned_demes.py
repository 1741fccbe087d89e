"""The rows of `summarise` for the parameters of a learned model of several demes."""

import math

import numpy as np

from arbores_ts._analysis.demography.family import TIME
from arbores_ts._analysis.demography.findings import describe_tree, findings
from arbores_ts._analysis.observed import Observed
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._analysis.statistics.design import Design, Statistic, span_columns
from arbores_ts._analysis.time_units import TimeUnits


def own_units(posterior: Posterior, asked: TimeUnits) -> TimeUnits:
    """Unless years were asked for: those of the model's own generation time, or of the run's."""
    if asked != TimeUnits():
        return asked
    record = posterior._run.record
    own = record.input["demography"].get("generation_time")
    return TimeUnits.of(own or record.settings.get("generation_time"))


def demography(design: Design) -> Statistic | None:
    """A time has a row in generations, and another in years if their length is known."""
    posterior = design.posterior
    if not (drawn := posterior._demography):
        return None
    clocks = dict.fromkeys([TimeUnits(), own_units(posterior, design.units)])
    rows: list[tuple[str, str, str, np.ndarray]] = []
    if tree := drawn.family.tree:
        rows.append(("tree", "", describe_tree(tree), np.full(len(posterior), np.nan)))
    for each in findings(posterior):
        ess = "" if math.isnan(each.ess) else f"ESS {math.floor(each.ess)}"
        note = "; ".join(filter(None, [ess, each.note]))
        for units, scale in clocks if each.kind == TIME else [("", 1)]:
            rows.append((each.name, units, note, each.draws * scale))
    *texts, values = zip(*rows, strict=True)
    table, labels = np.transpose(values), ("group_1", "time_units", "note")
    columns = dict(zip(labels, texts, strict=True))
    return Statistic(
        lambda draw: table[draw.index], lambda: span_columns(Observed(posterior)) | columns
    )
