"""The statistics of `summarise` by name, and those that are learned parameters."""

from collections.abc import Callable
from functools import partial

from arbores_ts._analysis import learned, uncalled
from arbores_ts._analysis.observed import Observed
from arbores_ts._analysis.statistics import frequencies, kinship, times
from arbores_ts._analysis.statistics.design import Design, Statistic, span_columns
from arbores_ts._run.trace import SCALARS


def size(design: Design) -> Statistic | None:
    if not learned.learns_size(design.posterior):
        return None
    ends = learned.epoch_ends(design.posterior)
    return Statistic(
        lambda draw: draw.parameters.epochs[:, 1],
        lambda: {
            **span_columns(Observed(design.posterior)),
            "time_start": ends[:-1],
            "time_end": ends[1:],
        },
    )


def recombination_rate(design: Design) -> Statistic | None:
    """Over all of a window's bases, as linkage across a mask tells of the rate within it."""
    if not learned.learns_map(design.posterior):
        return None
    windows = design.windows
    return Statistic(
        lambda draw: draw.parameters.recombination.means(windows),
        lambda: {"left": windows[:-1], "right": windows[1:], "observed_bases": design.bases},
    )


def mutation_rate(design: Design) -> Statistic | None:
    """That at which variants are seen, over all of a window's bases."""
    if not uncalled.learns_mask(design.posterior):
        return None
    windows = design.windows
    return Statistic(
        lambda draw: draw.mutation.means(windows),
        lambda: {"left": windows[:-1], "right": windows[1:], "observed_bases": design.bases},
    )


def parameter(name: str, design: Design) -> Statistic | None:
    if name not in design.posterior._sampled:
        return None
    values = design.posterior._by_draw(name)
    return Statistic(
        lambda draw: values[[draw.index]], lambda: span_columns(Observed(design.posterior))
    )


#: It gives None where the run lacks the populations or the parameter that it needs.
Builder = Callable[[Design], Statistic | None]


def _by_name(*builders: Builder) -> dict[str, Builder]:
    return {build.__name__: build for build in builders}


#: Those that a table has unless others are asked for.
USUAL = _by_name(
    frequencies.diversity,
    times.tmrca,
    times.pair_tmrca,
    frequencies.divergence,
    frequencies.fst,
    times.allele_age,
    times.recombination_density,
    times.coalescence_rate,
    size,
    recombination_rate,
    mutation_rate,
) | {name: partial(parameter, name) for name in SCALARS}
STATISTICS = USUAL | _by_name(
    frequencies.frequency_spectrum,
    frequencies.tajimas_d,
    frequencies.hudson_fst,
    frequencies.f2,
    frequencies.f3,
    frequencies.f4,
    kinship.gnn,
    kinship.relatedness,
    kinship.ibd,
)
#: Those whose value is a time. The lengths of branches, and rates, stay in generations.
TIMES = ("tmrca", "pair_tmrca", "allele_age")
