"""The ages of the derived alleles, as fields of a VCF's INFO."""

import numpy as np

from arbores_ts._analysis.export.records import Row
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._analysis.selection.peaks import TOO_OLD
from arbores_ts._analysis.statistics.allele_ages import AGE, CARRIER_TMRCA
from arbores_ts._analysis.summary.table import summarise

#: The columns of the summary table that each field takes.
_COLUMNS = {
    "DERIVED_PROB": ("probability",),
    "AGE": ("mean",),
    "AGE_CI": ("lower", "upper"),
    "CARRIER_TMRCA": (CARRIER_TMRCA,),
    "CARRIER_TMRCA_CI": (f"{CARRIER_TMRCA}_lower", f"{CARRIER_TMRCA}_upper"),
}
#: The header's lines, as in `records.INFO`.
DATE_INFO = {
    key: f'Number={number},Type={kind},Description="{words}"'
    for key, number, kind, words in (
        ("DERIVED", 1, "Integer", "The allele that is most often the derived one: 0 for REF"),
        ("DERIVED_PROB", 1, "Float", "Share of the draws in which it is"),
        ("AGE", 1, "Float", "Its mean age in generations"),
        ("AGE_CI", 2, "Float", "90% credible interval of AGE"),
        ("CARRIER_TMRCA", 1, "Float", "Mean age of its carriers' common ancestor in generations"),
        ("CARRIER_TMRCA_CI", 2, "Float", "90% credible interval of CARRIER_TMRCA"),
        ("SWEEP_PEAK", 0, "Flag", TOO_OLD.replace(",", "").capitalize()),
    )
}


def add_dates(part: Posterior, rows: list[Row], positions: np.ndarray, drawn: np.ndarray) -> None:
    """To the `info` of each row that varies. `positions` and the `drawn` alleles are by site."""
    if not rows:
        return
    table = summarise(part, AGE, region=(positions[0], positions[-1] + 1))
    order = np.argsort(table["probability"], kind="stable")
    likeliest = dict(zip(table["left"][order].tolist(), order.tolist(), strict=True))
    for row in rows:
        if (k := likeliest.get(positions[row.site])) is None:
            continue
        row.info["DERIVED"] = str(row.codes[int(table["allele"][k] != drawn[row.site, 0])])
        for key, columns in _COLUMNS.items():
            if not np.isnan(values := [table[column][k] for column in columns]).any():
                row.info[key] = ",".join(f"{value:.6g}" for value in values)
        if table["warning"][k]:
            row.info["SWEEP_PEAK"] = ""
