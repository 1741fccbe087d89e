"""Whether a run can be trusted: how its chains mixed, and how its model fits."""

import operator
from dataclasses import dataclass, field

import numpy as np

from arbores_ts._analysis import individual_errors
from arbores_ts._analysis.demography import grid_error
from arbores_ts._analysis.fit.judgement import check_fit, fit_tasks
from arbores_ts._analysis.mixing import convergence, probes, wording
from arbores_ts._analysis.mixing.judgement import judge
from arbores_ts._analysis.mixing.probes import LOCAL_QUANTITIES, POSITIONS
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._analysis.survey import LOCUS, Survey, take_survey
from arbores_ts._errors import InputError
from arbores_ts._parallel.spread import Spread, in_turn

__all__ = ["LOCAL_QUANTITIES", "Diagnosis", "diagnose", "verdict"]


@dataclass(frozen=True)
class Diagnosis:
    """The result of `diagnose`; printing it gives the verdict, with the table of `results`.

    `grade` is good, fair, poor or unknown, and `mixed` is true for the first two. `fits` judges
    the model, and `fit` holds the figures behind that. `results` has a row for each kind of
    result, such as the allele ages, and `table` one for each quantity that was watched. With
    several contigs it names each one's `contig`, which is empty for what concerns them all.

    `verdict` has two lines, on mixing and on the fit. The second ends with the `notes`, which name
    the individuals whose errors stand out and what a learned mask left out. In print, those are
    set on lines of their own.
    """

    verdict: str
    mixed: bool
    fits: bool
    table: dict[str, np.ndarray] = field(repr=False)
    fit: dict[str, float] = field(repr=False)
    grade: str
    results: dict[str, np.ndarray] = field(repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)

    def __str__(self) -> str:
        mixing, fit = self._headlines
        between = [*wording.table_lines(self.results), *wording.indented(self.notes)]
        return "\n".join([mixing, *between, fit])

    @property
    def _headlines(self) -> tuple[str, str]:
        """The two lines without the notes."""
        mixing, _, fit = self.verdict.partition("\n")
        return mixing, fit.removesuffix(" ".join(["", *self.notes]))


def diagnose(posterior: Posterior, *, positions: int = POSITIONS) -> Diagnosis:
    """Check mixing, in the traces and at `positions` places along the genome, and model fit."""
    if operator.index(positions) < 1:
        raise InputError(f"cannot check {positions} positions: give 1 or more")
    posterior._require_draws()
    return _diagnose(take_survey(_comparable(posterior)), positions, in_turn)


def verdict(posterior: Posterior, spread: Spread = in_turn) -> str:
    """The text that ends a run. It reads a bounded number of trees, and never raises."""
    try:
        posterior._require_draws()
        posterior = _comparable(posterior)
        survey = take_survey(posterior, spread, is_bounded=True)
        if not convergence.enough_draws(posterior.num_chains, posterior.num_draws):
            mixing = wording.too_few(posterior.num_draws, _saved(posterior))
            fit = check_fit(survey, False, spread(fit_tasks(survey)))
            return "\n".join([mixing, *wording.indented(_notes(survey)), fit.line])
        return str(_diagnose(survey, POSITIONS, spread))
    except Exception as error:  # the samples are safe, and must not look like a failed run
        return f"Mixing: unknown, as the check failed ({error}). Try `arbores-ts diagnose`."


def _diagnose(survey: Survey, positions: int, spread: Spread) -> Diagnosis:
    posterior, reading = survey.posterior, probes.read(survey, spread, positions, fit_tasks(survey))
    judgement = judge(reading.series)
    fit = check_fit(survey, judgement.mixed, reading.results)
    parts = [_rows(score, reading, posterior) for score in judgement.scores.values()]
    mixing, notes = wording.headline(judgement, _saved(posterior)), _notes(survey)
    return Diagnosis(
        verdict=" ".join([f"{mixing}\n{fit.line}", *notes]),
        mixed=judgement.mixed,
        fits=fit.good,
        table={key: np.concatenate([part[key] for part in parts]) for key in parts[0]},
        fit=fit.figures,
        grade=judgement.grade.word,
        results=wording.result_columns(judgement, reading, fit.good),
        notes=notes,
    )


def _notes(survey: Survey) -> tuple[str, ...]:
    errors = individual_errors.sentence(survey.smallest.open())
    grid = grid_error.sentence(survey.posterior)
    return tuple(filter(None, [errors, grid, survey.mask_sentence(), survey.choice_sentence()]))


def _rows(
    score: convergence.Score, reading: probes.Reading, posterior: Posterior
) -> dict[str, np.ndarray]:
    lagging, (left, right) = score.lagging, posterior._run.record.span
    columns = {
        "quantity": np.array(score.name, object),
        **({"contig": np.array("", object)} if posterior._is_genome else {}),
        "left": left,
        "right": right,
        **score.mixing._asdict(),
        "lagging": lagging,
        "time_start": np.nan,
        "time_end": np.nan,
        **reading.labels.get(score.name, {}),
    }
    columns.pop(LOCUS, None)
    groups = columns.pop("individuals", [()])
    columns["individuals"] = np.array([":".join(names) for names in groups], object)
    return {key: np.broadcast_to(value, len(lagging)) for key, value in columns.items()}


def _comparable(posterior: Posterior) -> Posterior:
    """Leave out chains so far behind that cutting the rest to their length would lose most."""
    longest = max(len(chain.draws) for chain in posterior._chains)
    chains = [chain for chain in posterior._chains if 2 * len(chain.draws) >= longest]
    return Posterior(chains, posterior._run)


def _saved(posterior: Posterior) -> int:
    """The --num-samples that the run has reached, counting draws that were sliced off."""
    last = max(draw.number for chain in posterior._chains for draw in chain.draws)
    return last + 1 - posterior._run.record.first_sample
