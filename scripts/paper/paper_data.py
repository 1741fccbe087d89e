"""The paper's two experiments, as the scripts beside this one run them."""

from pathlib import Path
from typing import NamedTuple

#: At this size a generation is the paper's unit of time, and the rates are its theta and rho.
MODEL = {"population_size": 0.5, "model": "smc", "mutation_model": "infinite-sites"}


class Experiment(NamedTuple):
    name: str
    theta: float
    rho: float
    sweeps: int

    @property
    def options(self):
        return MODEL | {"mutation_rate": self.theta, "recombination_rate": self.rho}


#: The paper gives no rates for its second experiment.
EXPERIMENTS = Experiment("kreitman", 0.013, 0.0035, 6500), Experiment("8x24", 5e-4, 1e-4, 15_000)


def add_data_arguments(parser):
    for experiment in EXPERIMENTS:
        parser.add_argument(experiment.name, type=Path, help="its data, in the C program's format")


def with_data(arguments):
    return [(experiment, getattr(arguments, experiment.name)) for experiment in EXPERIMENTS]
