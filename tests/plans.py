"""Plans, chains and batches for tests, which set only what they are about."""

import dataclasses

import numpy as np

from arbores_ts._chain import planning
from arbores_ts._chain.chain import Chain
from arbores_ts._chain.parts import Parts
from arbores_ts._chain.steps.trees import Blocks, Shift
from arbores_ts._core.batch import make_batch
from arbores_ts._core.data import calls
from arbores_ts._core.genealogy.path import EVENT, Path
from arbores_ts._core.genealogy.paths import as_paths
from arbores_ts._inputs import EDITION
from arbores_ts._moves.mixture import PASS
from arbores_ts._options import Layer
from arbores_ts._parallel.team import Alone
from arbores_ts._run.record import FORMAT_VERSION
from arbores_ts._settings import OPTIONS

_DEFAULTS = {name: each.default for name, each in OPTIONS.items() if Layer.PLAN & each.to}
_DEFAULTS |= {"first_format": FORMAT_VERSION, "edition": EDITION}


def make_plan(problem, **options):
    return planning.make_plans(Parts(Alone(), {0: problem}), **_DEFAULTS | options)[0]


def planned(plan, kind):
    """Its step of a kind, or None."""
    return next((step for step in plan.steps if isinstance(step, kind)), None)


def only(plan, *steps, **changes):
    """With a sweep of just these steps, after the shift."""
    return dataclasses.replace(plan, steps=(Shift(), *steps), **changes)


def blocks(plan, passes):
    """The step that gives each block these passes, with the plan's grains."""
    return Blocks(planned(plan, Blocks).mixture._replace(passes=np.array(passes, PASS)))


def chain_at(plan, sites, path, seed=1, **options):
    chain = Chain(plan, sites, Alone(), seed=seed, **options)
    chain.place(as_paths(path), 0)
    return chain


def step_of(chain, name):
    return next(step for step in chain.steps if step.name == name)


def learned_model(chain):
    """The model that a lone chain has reached, with its rates along the whole path."""
    rates, model = chain.state.batch(as_paths(chain.state.path)).rates, chain.state.model
    return model._replace(contig=model.contig._replace(rates=rates))


def one_block(path, sites, model):
    return make_batch(as_paths(path), sites, model)


def log_calls(sites, model):
    """Of any sites, as one block."""
    path = Path(0, 2**62, np.empty((0, 2), np.int32), np.empty(0), np.empty(0, EVENT))
    return calls.log_calls(one_block(path, sites, model))[0]


def retimed(path, function):
    """With a function of each time in its place."""
    new, events = np.vectorize(function, [float]), path.events.copy()
    events["cut"], events["time"] = new(events["cut"]), new(events["time"])
    return path._replace(times=new(path.times), events=events)
