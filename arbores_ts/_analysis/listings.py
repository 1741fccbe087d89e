"""The two small tables of a diagnosis, as cells of text for the terminal and the report."""

import numpy as np

from arbores_ts._analysis.diagnostics import LOCAL_QUANTITIES, Diagnosis
from arbores_ts._analysis.table import rows

Cells = list[list[str]]


def mixing_rows(diagnosis: Diagnosis) -> Cells:
    """Each trace, and the median and the worst of each local quantity."""
    table = diagnosis.table
    cells = [["Quantity", "R-hat", "Bulk ESS", "Tail ESS", "Lagging"]]
    for name in dict.fromkeys(table["quantity"]):
        part = rows(table, table["quantity"] == name)
        rhat, bulk, tail, lagging = (
            part[key] for key in ("rhat", "ess_bulk", "ess_tail", "lagging")
        )
        if name not in LOCAL_QUANTITIES:
            flag = "-" if np.isnan(rhat[0]) else "yes" if lagging[0] else "no"
            cells.append([name, *_scores(rhat[0], bulk[0], tail[0]), flag])
            continue
        count = f"{lagging.sum()} of {len(lagging)}"
        medians = _scores(*np.median([rhat, bulk, tail], axis=1))
        cells.append([f"local {name}, median", *medians, count])
        cells.append([f"local {name}, worst", *_scores(rhat.max(), bulk.min(), tail.min()), ""])
    return cells


def fit_rows(diagnosis: Diagnosis) -> Cells:
    fit = diagnosis.fit
    return [["Model fit", "Observed", "Expected"]] + [
        [label, format(fit[name], form), format(fit[f"expected_{name}"], form)]
        for label, name, form in (
            ("diversity per base", "diversity", ".3g"),
            ("variable sites", "variable_sites", ",.0f"),
            ("sites with several mutations", "recurrent_sites", ",.1f"),
        )
    ]


def as_text(cells: Cells) -> str:
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in cells
    )


def _scores(rhat: float, bulk: float, tail: float) -> list[str]:
    return [
        "-" if np.isnan(value) else format(value, form)
        for value, form in ((rhat, ".2f"), (bulk, ",.0f"), (tail, ",.0f"))
    ]
