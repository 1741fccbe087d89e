"""The learned size history as a demes model, the map in HapMap's columns, and the mask as BED."""

import itertools
import operator
from collections.abc import Iterator
from typing import IO

import numpy as np

from arbores_ts import __version__
from arbores_ts._analysis.ancestry.model import model_of
from arbores_ts._analysis.export.learned_demes import write_learned_demes
from arbores_ts._analysis.export.names import contig_name
from arbores_ts._analysis.observed import Observed
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._errors import InputError
from arbores_ts._run.draws.loci import rows_of


def _parameters(posterior: Posterior, learned: str, what: str) -> dict[str, np.ndarray]:
    if learned not in posterior._run.record.learned:
        raise InputError(f"the run did not learn {what}: sample again with --learn {learned}")
    return posterior.parameters


def write_demes(posterior: Posterior, stream: IO[str]) -> None:
    """The median size of each epoch. A mean would follow the long tail where data say little.

    A run of several demes has the model that it learned or was given, in generations.
    """
    import demes

    if posterior._demography:
        return write_learned_demes(posterior, stream)
    if model := model_of(posterior):
        return demes.dump(model.graph(), stream)
    found = _parameters(posterior, "size", "the size history")
    quantiles = np.quantile(found["size"], [0.05, 0.5, 0.95], axis=(0, 1))
    lower, median, upper = ([float(f"{size:.6g}") for size in row[::-1]] for row in quantiles)
    times = found["size_times"][::-1].astype(float).tolist()
    ploidy = posterior._run.record.ploidy
    builder = demes.Builder(
        description=f"Posterior median sizes from arbores-ts {__version__}, for ploidy {ploidy}.",
        time_units="generations",
        metadata={"ploidy": ploidy, "level": 0.9, "lower": lower, "upper": upper},
    )
    epochs = [{"start_size": size, "end_time": t} for size, t in zip(median, times, strict=True)]
    builder.add_deme("population", epochs=epochs)
    demes.dump(builder.resolve(), stream)


def write_map(posterior: Posterior, region: tuple[int, int] | None, stream: IO[str]) -> None:
    """The mean rate of each interval, so that any genetic distance is its posterior mean.

    Between two loci of one contig, where nothing was learned, the rate is 0.
    """
    header = "Chromosome\tPosition(bp)\tRate(cM/Mb)\tMap(cM)\n"
    for contig, loci in itertools.groupby(_mean_maps(posterior, region), operator.itemgetter(0)):
        _, positions, rates = zip(*loci, strict=True)
        position, rate = np.concatenate(positions), np.concatenate(rates)
        kept = np.append(np.diff(position) > 0, True)
        position, rate = position[kept], rate[kept]
        centimorgans = np.append(0, np.cumsum(100 * rate[:-1] * np.diff(position)))
        stream.write(header)
        header = ""
        for x, r, cm in zip(position, 1e8 * rate, centimorgans, strict=True):
            stream.write(f"{contig}\t{x}\t{r:.6g}\t{cm:.14g}\n")


def _mean_maps(
    posterior: Posterior, region: tuple[int, int] | None
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """For each locus, its contig, positions, and the rate from each on."""
    for part in posterior._parts():
        found = _parameters(part, "recombination", "the recombination map")
        rate = found["recombination_rate"].mean(axis=(0, 1), dtype=float)
        whole = found["recombination_positions"].astype(np.int64)
        for place in part._run.layout.table:
            span = place.span if posterior._is_genome else region
            position = whole if span is None else whole.clip(*span)
            known = np.flatnonzero(~np.isnan(rate) & (np.diff(position) > 0))
            own = position[known[0] : known[-1] + 2] - place.offset
            yield contig_name(place), own, np.append(rate[known[0] : known[-1] + 1], 0)


def write_mask(posterior: Posterior, region: tuple[int, int] | None, stream: IO[str]) -> None:
    """All that the statistics leave out, given or learned, so that it serves as a `--mask`."""
    posterior._require_draws()
    for part in posterior._parts():
        gaps = Observed(part, region).gaps
        for place in part._run.layout.table:
            contig = contig_name(place)
            for left, right in rows_of(gaps, place).tolist():
                if right > 1:  # BED counts from 0 and positions from 1, so it has no position 0
                    stream.write(f"{contig}\t{max(left - 1, 0)}\t{right - 1}\n")
