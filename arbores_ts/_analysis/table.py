"""Summarise a run as one tidy table, in a single pass over its draws."""

import tempfile
from collections.abc import Iterable, Mapping, Sequence
from typing import IO, Any

import numpy as np

from arbores_ts._analysis.estimates import Band, Mixing, band, check_level, mixing
from arbores_ts._analysis.learned import MAP, SIZE
from arbores_ts._analysis.observed import Observed
from arbores_ts._analysis.posterior import GRIDS, Posterior
from arbores_ts._analysis.samples import Pairs
from arbores_ts._analysis.statistics.catalogue import STATISTICS, Design, Draw, Statistic
from arbores_ts._errors import ArboresError, InputError
from arbores_ts._run.trace import MAP_SCALARS, SIZE_SCALARS

Table = dict[str, np.ndarray]

#: The columns that say what a row is, each with its value where it does not apply.
_LABELS: dict[str, Any] = {
    "statistic": "",
    "contig": "",
    "left": 0,
    "right": 0,
    "observed_bases": 0,
    "group_1": "",
    "group_2": "",
    "allele": "",
    "time_start": np.nan,
    "time_end": np.nan,
}
#: What each statistic that does not always apply needs of the run.
_NEEDS = {
    "divergence": "two populations: sample with --populations",
    "fst": "two populations of two or more haplotypes: sample with --populations",
    **dict.fromkeys(("genotype_error", "recurrence"), "a run with --learn errors"),
    **dict.fromkeys(("switch_error", "singleton_error"), "a run with --learn phase"),
    "false_sites": "a run with --likelihoods, --genotype-error or --learn errors",
    **dict.fromkeys((SIZE, *SIZE_SCALARS), "a run with --learn size"),
    **dict.fromkeys((MAP, *MAP_SCALARS), "a run with --learn recombination"),
}
#: Beyond this many bytes, the values of the draws wait in a temporary file.
_IN_MEMORY = 8 * 2**20
_VALUE = np.dtype(np.float64)


def summarise(
    posterior: Posterior,
    statistics: str | Iterable[str] | None = None,
    *,
    window_size: int | None = None,
    level: float = 0.9,
    pairs: Pairs = "individuals",
    time_windows: Sequence[float] | None = None,
    diagnostics: bool = False,
) -> Table:
    """The table of `arbores-ts summarise`, as columns that `pandas.DataFrame` accepts.

    `statistics` names some of diversity, tmrca, pair_tmrca, divergence, fst, allele_age,
    recombination_density, coalescence_rate and the keys of `posterior.parameters`; the default
    is all that apply. `window_size` is in bases, and `time_windows` are boundaries in
    generations. `pairs` is "individuals" (within each), "between" (every two individuals), "all"
    (every two haplotypes), or pairs of individuals' names or of sample nodes. `diagnostics` adds
    R-hat and effective sample sizes to each row.
    """
    check_level(level)
    posterior._require_draws()
    observed = Observed(posterior)
    chosen = _choose(statistics, Design(posterior, observed, window_size, pairs, time_windows))
    lengths, estimates = _measure(posterior, observed, list(chosen.values()), level, diagnostics)
    parts = []
    for (name, statistic), end, length in zip(
        chosen.items(), np.cumsum(lengths), lengths, strict=True
    ):
        labels = {"statistic": name, "contig": observed.contig or "", **statistic.labels()}
        part = _label_columns(labels, length)
        part |= {key: column[end - length : end] for key, column in estimates.items()}
        parts.append(rows(part, part["probability"] > 0) if statistic.sparse else part)
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def _measure(
    posterior: Posterior,
    observed: Observed,
    statistics: list[Statistic],
    level: float,
    diagnostics: bool,
) -> tuple[list[int], Table]:
    """The number of values of each statistic, and the estimates of them all, end to end."""
    try:
        with tempfile.SpooledTemporaryFile(_IN_MEMORY) as store:
            for index, saved in enumerate(posterior._draws):
                draw = Draw(saved, index, posterior, observed)
                values = [statistic.measure(draw) for statistic in statistics]
                store.write(np.concatenate(values, dtype=_VALUE).tobytes())
            lengths = [len(part) for part in values]
            return lengths, _estimate(store, posterior, sum(lengths), level, diagnostics)
    except OSError as error:
        raise ArboresError(
            f"cannot keep the values in a temporary file ({error.strerror}): "
            "set TMPDIR to a disk with more room, or ask for fewer windows or pairs"
        ) from error


def rows(table: Table, which: np.ndarray) -> Table:
    return {key: column[which] for key, column in table.items()}


def _choose(names: str | Iterable[str] | None, design: Design) -> dict[str, Statistic]:
    wanted = [names] if isinstance(names, str) else list(() if names is None else names)
    chosen = {}
    for given in wanted or STATISTICS:
        name = given.strip().lower().replace("-", "_")
        if name in GRIDS:  # it is in the rows of the parameter that uses it
            continue
        if name not in STATISTICS:
            raise InputError(f"there is no statistic {given!r}: use {', '.join(STATISTICS)}")
        if (statistic := STATISTICS[name](design)) is not None:
            chosen[name] = statistic
        elif wanted:
            raise InputError(f"{name} needs {_NEEDS[name]}")
    if not chosen:
        raise InputError(f"{wanted[0]} is a grid, and has no rows: use {SIZE} or {MAP}")
    return chosen


def _label_columns(labels: Mapping[str, Any], length: int) -> Table:
    columns = {}
    for key, default in _LABELS.items():
        columns[key] = np.empty(length, object if isinstance(default, str) else type(default))
        columns[key][:] = labels.get(key, default)
    return columns


def _estimate(
    store: IO[bytes], posterior: Posterior, width: int, level: float, diagnostics: bool
) -> Table:
    """Reduce the stored draws-by-values matrix, reading a few columns at a time."""
    names = [*Band._fields, "probability", *(Mixing._fields if diagnostics else ())]
    result = np.empty((len(names), width))
    firsts = np.cumsum([0] + [len(chain.draws) for chain in posterior._started[:-1]])
    by_chain = firsts[:, None] + np.arange(posterior.num_draws)
    step = max(1, _IN_MEMORY // (_VALUE.itemsize * len(posterior)))
    for start in range(0, width, step):
        block = np.empty((len(posterior), min(step, width - start)))
        for i, row in enumerate(block):
            store.seek((i * width + start) * _VALUE.itemsize)
            row[:] = np.frombuffer(store.read(row.nbytes), _VALUE)
        result[:, start : start + step] = [
            *band(block[None], level),
            np.mean(~np.isnan(block), axis=0),
            *(mixing(block[by_chain]) if diagnostics else ()),
        ]
    return dict(zip(names, result, strict=True))
