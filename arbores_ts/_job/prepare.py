"""Rank 0's work before sampling: read the input, settle the settings and open the run.

Only here are all the genotypes in one place.
"""

import importlib.util
import os
import pathlib
import secrets
import warnings
from dataclasses import dataclass, replace
from typing import Any

import tskit

from arbores_ts._chain.plan import Plan
from arbores_ts._chain.planning import make_plan
from arbores_ts._chain.steps.uncertainty import refuse_uncertainty
from arbores_ts._core.data.sites import Sites
from arbores_ts._core.genealogy.path import Path
from arbores_ts._errors import InputError, InputWarning
from arbores_ts._inputs import EDITION, read_problem
from arbores_ts._job.until_mixed import Limits, check_until_mixed
from arbores_ts._options import Layer
from arbores_ts._problem import Problem
from arbores_ts._run import identity, input_files
from arbores_ts._run.draws.tables import SampleBuilder
from arbores_ts._run.folder import RunFolder
from arbores_ts._run.marker import Marker
from arbores_ts._run.reading import read_sample
from arbores_ts._run.record import FORMAT_VERSION, Rates, Record
from arbores_ts._run.saved import RUN_ID
from arbores_ts._run.schedule import Schedule
from arbores_ts._settings import OPTIONS, Settings


@dataclass(frozen=True)
class Brief:
    """What every rank is told."""

    plan: Plan
    schedule: Schedule
    #: The keywords of `Chain`. Its burn-in is the one that the run began with, whatever came after.
    chain_options: dict[str, Any]
    builder: SampleBuilder
    #: For the log and the result.
    record: Record
    #: For the result of a run that has no folder.
    rates: Rates | None
    init: Path | None
    #: The release that last worked on a run that is being resumed.
    resumed_from: str | None
    #: Only under --until-mixed.
    limits: Limits | None = None
    #: Only for a run that has a folder.
    marker: Marker | None = None


def prepare(settings: Settings, folder: RunFolder | None, ranks: int) -> tuple[Brief, Sites]:
    """Nothing in the folder changes until every check has passed."""
    if settings.compress and importlib.util.find_spec("tszip") is None:
        raise InputError("--compress needs the tszip package: `pip install tszip`")
    check_until_mixed(settings)
    stored = folder.find_run(settings.resume, settings.overwrite) if folder else None
    if folder and stored:
        settings = _inherit(settings, stored, folder)
    settings = replace(settings, unphased=settings.unphased or "sample")
    start = _load_init(settings.init)

    # A run keeps the reading that it began with. The first release recorded none.
    edition = stored.input.get("edition", 1) if stored else EDITION
    problem = read_problem(**settings.given_to(Layer.INPUTS), edition=edition)
    first_format = stored.first_format if stored else FORMAT_VERSION
    plan = make_plan(
        problem, first_format=first_format, edition=edition, **settings.given_to(Layer.PLAN)
    )
    settings = _resolve(settings, problem, plan)
    init = None
    if start is not None:
        refuse_uncertainty(plan.uncertainty, "--init", "its trees fit only those")
        if problem.ages is not None:
            raise InputError("--init needs samples from the present, and some are ancient: drop it")
        from arbores_ts._chain.start.init import path_from_tree_sequence

        init = path_from_tree_sequence(start, plan, settings.seed or 0)

    doubt = plan.uncertainty
    sampled = (doubt.phase, doubt.genotypes) if doubt else (False, False)
    record, rates = (
        Record.of(settings.as_json(), problem, *sampled, plan.learned),
        Rates.of(problem),
    )
    if folder:
        files = input_files.describe(*input_files.named_in(record.settings))
        record = replace(record, run_id=secrets.token_hex(8), files=files)
    record = record.continuing(stored) if stored else record
    if settings.until_mixed:
        delivered = folder and stored and any(folder.sample_numbers(stored))
        record = replace(record, provisional=not delivered or bool(stored and stored.provisional))
    provenance = (
        record.settings | {"ranks": ranks} | ({RUN_ID: record.run_id} if record.run_id else {})
    )
    builder = SampleBuilder(
        problem, provenance, phase_sampled=record.phase_sampled, **settings.given_to(Layer.TABLES)
    )
    if folder:
        record = replace(
            record, fingerprints=identity.fingerprints(problem, init, plan.model.prior)
        )
        if stored:
            identity.require_same_input(stored, record, folder.path)
        folder.begin(record, rates, stored, settings.overwrite)
    for message in problem.warnings:
        warnings.warn(message, InputWarning, stacklevel=5)
    brief = Brief(
        plan=plan,
        schedule=Schedule(**settings.given_to(Layer.SCHEDULE) | record.schedule),
        chain_options=settings.given_to(Layer.CHAIN),
        builder=builder,
        record=record,
        rates=None if folder else rates,
        init=init,
        resumed_from=stored.version if stored else None,
        limits=Limits.of(settings, plan) if settings.until_mixed else None,
        marker=folder.marker if folder else None,
    )
    return brief, plan.sites(problem)


def _resolve(settings: Settings, problem: Problem, plan: Plan) -> Settings:
    """Fill in what was left to chance or to the data."""
    chosen: dict[str, Any] = {
        "seed": secrets.randbits(31),
        "burn_in": plan.burn_in,
        "thin": plan.thin,
        "population_size": problem.summary["population_size"],
    }
    return replace(settings, **{k: v for k, v in chosen.items() if getattr(settings, k) is None})


def _inherit(settings: Settings, stored: Record, folder: RunFolder) -> Settings:
    """The settings of a resumed job, which needs to repeat nothing that was chosen for it."""
    identity.require_complete(stored, folder.path)
    absent = [
        name
        for name, option in OPTIONS.items()
        if option.on_resume in ("default", "inherit") and getattr(settings, name) is None
    ]
    settings = replace(settings, **{name: stored.settings[name] for name in absent})
    if stored.first_format < 3 and settings.learn == "errors,phase,recombination,size":
        settings = replace(settings, learn="all")  # which those then were
    identity.require_same_options(stored, settings.as_json(), folder.path)
    numbers, first = folder.sample_numbers(stored), stored.first_sample
    saved = max((held[-1] + 1 - first for held in numbers if held), default=0)
    if settings.num_samples < saved:
        raise InputError(
            f"cannot resume {folder.path}: --num-samples is {settings.num_samples}, but it already "
            f"holds {saved}. Give --num-samples {saved} or more, as a run does not remember it"
        )
    return settings


def _load_init(init: Any) -> tskit.TreeSequence | None:
    if init is None or isinstance(init, tskit.TreeSequence):
        return init
    if not isinstance(init, str | os.PathLike):
        raise InputError(f"--init must be a tree sequence or its file, not {init!r}")
    try:
        return read_sample(pathlib.Path(init))
    except InputError as error:
        if isinstance(error.__cause__, ImportError):
            raise
        cause = getattr(error.__cause__, "strerror", None) or "it is not a tree sequence"
        raise InputError(f"cannot read --init {init} ({cause}): give a .trees file") from error
