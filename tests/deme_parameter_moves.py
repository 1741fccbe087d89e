"""The moves of a demography's parameters alone, here and in long_invariance.py.

The parameters are drawn from their priors as the docs state them, and then the genealogy and data.
The plain model comes from each draw's demes graph, by the readers of a model that is given.
"""

import dataclasses
import functools
import math
import random

import demes
import numpy as np
from invariance import statistics, z_scores
from plain_demes import Structured
from plans import chain_at, make_plan, step_of
from scipy.special import expit, logit
from simulation import draw_data

from arbores_ts._core.data.encode import make_sites
from arbores_ts._core.genealogy.splice import split
from arbores_ts._inputs.demography.family import Learning, make_family
from arbores_ts._inputs.demography.graphs import Model
from arbores_ts._inputs.demography.timeline import make_timeline

_ROOT = "time_units: generations\ndemes:\n- {name: R, epochs: [{start_size: 45, end_time: 110}]}\n"
_NUMBERS = ("time", "start_time", "end_time", "start_size", "end_size", "rate")


@dataclasses.dataclass(frozen=True)
class Learned:
    text: str
    homes: tuple
    ages: tuple
    #: Knots of migration that are no event's.
    grid: tuple = ()
    fixed: tuple = ()
    is_generic: bool = False

    @functools.cached_property
    def made(self):
        """The family, and its record."""
        model = Model(demes.loads(self.text), "the model", None, self.is_generic)
        samples, timeline = (np.array(self.homes), np.array(self.ages, float)), self.timeline(model)
        times = np.union1d(timeline.starts, self.grid)
        return make_family(model, timeline, times, samples, 2, Learning(self.fixed))

    def timeline(self, model):
        return make_timeline(model, 2, np.array(self.homes), np.zeros(len(self.homes)))

    def graph(self, values):
        def filled(value, key=None):
            if isinstance(value, dict):
                return {key: filled(item, key) for key, item in value.items()}
            if key == "proportions":
                rest = 1 - sum(values[row] for row in value if row >= 0)
                return [float(values[row] if row >= 0 else rest) for row in value]
            if isinstance(value, list):
                return [*map(filled, value)]
            return float(values[value]) if key in _NUMBERS else value

        return demes.Graph.fromdict(filled(self.made[1]["template"]))

    def scenario(self, values):
        """A ValueError unless the values make a demography."""
        family, graph = self.made[0], self.graph(values)
        lives = [graph.demes[home] for home in self.homes]
        is_alive = [x.end_time <= t < x.start_time for x, t in zip(lives, self.ages, strict=True)]
        if not all(is_alive) or min(np.diff(values[family.knots])) <= 0:
            raise ValueError
        if any(flow.rate >= 0.05 for flow in graph.migrations):
            raise ValueError
        times, moves, sizes = self.timeline(Model(graph, "", None)).sliced(values[family.knots])
        listed = [
            (time, tuple((a, b, own[a, b]) for a, b in np.argwhere(own).tolist()))
            for time, own in zip(times[1:].tolist(), moves[1:], strict=True)
        ]
        return Structured(
            haplotypes=len(self.homes),
            epochs=((0.0, 90.0, 0.0),),
            mutation=((0, 4e-4),),
            recombination=((0, 5e-4),),
            knots=tuple(listed),
            sizes=tuple(tuple(zip(*epochs, strict=True)) for epochs in sizes),
            homes=self.homes,
            ages=self.ages,
            family=family,
        )

    def draw(self, rng):
        """Values from the prior, and their scenario."""
        rows = self.made[1]["parameters"]
        centres = np.array([row["centre"] for row in rows])
        while True:
            values = centres.copy()
            for i, row in enumerate(rows):
                step, ends = rng.gauss(0, row["sd"]), [row["parent"], row["upper"]]
                if row["upper"] >= 0:
                    share = logit(np.interp(centres[i], centres[ends], [0, 1]))
                    values[i] = np.interp(expit(share + step), [0, 1], values[ends])
                elif row["kind"] == "share":
                    values[i] = expit(logit(centres[i]) + step)
                else:
                    shift = values[ends[0]] / centres[ends[0]] if ends[0] >= 0 else 1
                    values[i] *= shift * math.exp(step)
            try:
                return values, self.scenario(values)
            except ValueError:
                continue


MODELS = {
    "growth and a pulse": Learned(
        _ROOT + "- {name: A, ancestors: [R], epochs: [{start_size: 25, end_size: 70}]}\n"
        "- {name: B, ancestors: [R], epochs: [{start_size: 15, end_time: 25}, {start_size: 40}]}\n"
        "pulses: [{sources: [B], dest: A, time: 35, proportions: [0.3]}]",
        homes=(1, 1, 1, 2, 2),
        ages=(0, 0, 30, 0, 20),
    ),
    "admixture": Learned(
        _ROOT + "- {name: A, ancestors: [R], epochs: [{start_size: 40}]}\n"
        "- {name: B, ancestors: [R], epochs: [{start_size: 15}]}\n"
        "- {name: G, ancestors: [R], epochs: [{start_size: 20}]}\n"
        "- {name: M, ancestors: [A, B], proportions: [0.4, 0.6], start_time: 15,\n"
        "   epochs: [{start_size: 30}]}\n"
        "pulses: [{sources: [G, B], dest: A, time: 40, proportions: [0.2, 0.15]}]",
        homes=(4, 4, 4, 1, 2),
        ages=(0,) * 5,
        fixed=("time.pulse.*", "size.B"),
    ),
    "migration": Learned(
        "time_units: generations\ndemes:\n"
        "- {name: R, epochs: [{start_size: 45, end_time: 200}, {start_size: 40, end_time: 110}]}\n"
        "- {name: A, ancestors: [R], epochs: [{start_size: 40, end_time: 50}, {start_size: 30}]}\n"
        "- {name: B, ancestors: [R], epochs: [{start_size: 20}]}\n"
        "migrations: [{demes: [A, B], rate: 0.002}]",
        homes=(1, 1, 2, 2),
        ages=(0, 0, 0, 30),
        grid=(20, 50),
        is_generic=True,
    ),
}
CASES = [(move, name) for name in MODELS for move in ("warp", "slide", "sweep")]
CASES.remove(("slide", "admixture"))


def _statistics(model, path, sites, values, scenario):
    found = statistics(path, sites, scenario.model(), scenario)
    parameters, times = model.made[0].parameters, scenario.starts
    for i in np.flatnonzero(parameters["sd"]):
        found[f"parameter {i}"] = deviation = math.log(values[i] / parameters["centre"][i])
        found[f"parameter {i} squared"] = deviation**2
        found[f"parameter {i} by the root"] = deviation * found["middle root"]
    return found | {"knots under an age": sum(t < age for t in times for age in model.ages)}


@functools.lru_cache(maxsize=3)
def draws(name, replicates, seed=1):
    """Of a path, its sites, the parameters, their scenario, and the statistics."""
    model, rng, found = MODELS[name], random.Random(seed), []
    while len(found) < replicates:
        values, scenario = model.draw(rng)
        if data := draw_data(scenario, rng):
            drawn = data[0], make_sites(data[1]), values, scenario
            found.append((*drawn, _statistics(model, *drawn)))
    return found


def plan_of(model, **changes):
    centre = model.scenario(model.made[0].parameters["centre"])
    return make_plan(centre.but(**changes).problem(), learn="demography", block_size=8)


def deme_parameter_shifts(move, name, replicates, seed=1, **errors):
    """Each statistic's shift as a z-score, and the share of draws whose parameters moved.

    For a slide, that counts only those in which a knot has passed a sample's age.
    The errors are changes of the scenario, of which only the move knows.
    """
    model, changes, moved = MODELS[name], [], 0
    plan = plan_of(model, **errors)
    for replicate, (path, sites, values, _, before) in enumerate(draws(name, replicates, seed)):
        chain = chain_at(plan, sites, path, replicate)
        step = step_of(chain, "demography")
        step.take(values)
        if move == "sweep":
            chain.sweep()
        else:
            ends = [0, 7, path.right - 4, path.right] if replicate % 2 else [0, path.right]
            chain.state.blocks = split(path, ends)
        for key in range({"warp": 2, "slide": 24}.get(move, 0)):
            getattr(step, move)(replicate * 24 + key)
        after = _statistics(
            model, chain.state.path, sites, step.values, model.scenario(step.values)
        )
        changes.append([after[key] - before[key] for key in before])
        passes = before["knots under an age"] != after["knots under an age"]
        moved += passes if move == "slide" else np.any(step.values != values)
    return dict(zip(before, z_scores(changes), strict=True)), moved / replicates
