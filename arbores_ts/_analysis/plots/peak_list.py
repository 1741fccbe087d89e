"""The report's list of the highest sweep peaks, with the command that follows each up."""

import shlex
from html import escape

import numpy as np

from arbores_ts._analysis.plots.figures import Plots
from arbores_ts._analysis.selection.peaks import THRESHOLD

_MOST_PEAKS = 10


def list_peaks(plots: Plots, level: str) -> str:
    """As HTML."""
    table, posterior = plots.peaks(), plots.posterior
    if not (count := len(table["mean"])):
        return f"<p>There is no peak: the mean score of a tree stays under {THRESHOLD}.</p>"
    directory, first = posterior._run.directory, posterior._example[0]
    folder = directory.name if directory else "run"
    folder = "./" * folder.startswith("-") + folder
    has_modern = not first.nodes_time[first.samples()].all()  # which CLUES2 needs
    items: list[str] = []
    for k in np.argsort(-table["mean"], kind="stable")[:_MOST_PEAKS].tolist():
        contig, site = table["contig"][k], table["best_site"][k]
        start, end = max(table["left"][k], 1), table["right"][k] - 1
        contig = f"{{{contig}}}:" if ":" in contig else f"{contig}:" * bool(contig)
        words = ["summarise", folder, "--region", f"{contig}{start}-{end}"]
        words += ["--statistics", "allele_age,tmrca"]
        if site and has_modern:
            words = ["export", folder, "--format", "clues", "--position", site]
            words += ["--out", f"peak-{len(items) + 1}.txt"]
        text = (
            f"{contig}{start:,}-{end:,} ({(end - start + 1) / 1000:,.1f} kb): score "
            f"{table['mean'][k]:.1f}, {level} interval {table['lower'][k]:.1f} to "
            f"{table['upper'][k]:.1f}." + f" Best site: {site}." * bool(site)
        )
        command = shlex.join(["arbores-ts", *words])
        items.append(f"<li>{escape(text)}<pre>{escape(command)}</pre></li>\n")
    some = f" These are the {_MOST_PEAKS} highest of {count:,}." * (count > _MOST_PEAKS)
    return (
        '<p class="poor"><b>Peaks:</b> the neutral prior makes the ages of alleles there too old. '
        "Each is a plateau, and the selected site may be anywhere on it: the best site only tags "
        f"the young clade. Give the commands in the folder that holds the run.{some}</p>\n"
        f"<ol>\n{''.join(items)}</ol>"
    )
