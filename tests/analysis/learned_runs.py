"""Runs that learned their demography, with the record of a real one and draws that we choose."""

import dataclasses

import deme_runs
import demes
import msprime
import numpy as np

from arbores_ts._analysis.draws import _Run
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._inputs.demography.family import Learning
from arbores_ts._inputs.demography.graphs import Model
from arbores_ts._inputs.demography.structure import make_structure


def structure(graph, ts, fixed=(), is_generic=False):
    """For the haplotypes of `ts`."""
    samples = ts.nodes_population[: ts.num_samples], ts.nodes_time[: ts.num_samples]
    model = Model(graph, "the guess", None, is_generic)
    return make_structure(model, 2, *samples, {}, [], Learning(fixed))


def as_learned(run, graph, traces=(), tree=None, **options):
    """`traces` has some columns for each chain. The other parameters stay at the guess."""
    entry = structure(graph, run._example[0], **options).summary | ({"tree": tree} if tree else {})
    free = {x["names"][0]: x["centre"] for x in entry["parameters"] if x["sd"] and x["names"]}
    chains = []
    for chain, own in zip(run._chains, traces or [{}] * run.num_chains, strict=True):
        columns = {k: np.broadcast_to(v, len(chain.draws)) for k, v in (free | own).items()}
        chains.append(chain._replace(trace=chain.trace | columns))
    old = run._run
    facts = old.record.input | {"demography": entry, "learned": ["demography"]}
    record = dataclasses.replace(old.record, input=facts)
    return Posterior(chains, _Run(None, record, old.source, old.table))


def with_traces(*traces, graph=deme_runs.GRAPH, **options):
    """Of independent draws of the guess, whatever the traces say."""
    count = len(next(iter(traces[0].values())))
    slices = deme_runs.described(deme_runs.GRAPH)["times"]
    every = deme_runs.draws(count * len(traces), length=10_000)
    every = [deme_runs.with_metadata(ts, slices=slices) for ts in every]
    chains = [every[k : k + count] for k in range(0, len(every), count)]
    return as_learned(deme_runs.as_run(chains), graph, traces, **options)


def on_data(true, guess, samples, length, seed, trace=None):
    """Of one draw, made under the `true` graph. Both must number the sampled demes alike."""
    ts = msprime.sim_ancestry(
        [msprime.SampleSet(count, deme, age) for deme, count, age in samples],
        demography=msprime.Demography.from_demes(true),
        sequence_length=length,
        recombination_rate=deme_runs.RECOMBINATION_RATE,
        random_seed=seed,
    )
    ts = msprime.sim_mutations(ts, deme_runs.MUTATION_RATE, random_seed=seed)
    return as_learned(deme_runs.as_run([[ts]], guess), guess, [trace or {}])


def three(first="A", flow=""):
    """`first` splits off before the other two part."""
    rows = [
        f"- {{name: {name}, ancestors: [{'ROOT' if name == first else 'PAIR'}], "
        "epochs: [{start_size: 5000}]}"
        for name in "ABC"
    ]
    top = [
        "time_units: generations\ndemes:",
        "- {name: ROOT, epochs: [{start_size: 10000, end_time: 5000}]}",
        "- {name: PAIR, ancestors: [ROOT], epochs: [{start_size: 3000, end_time: 1200}]}",
    ]
    return demes.loads("\n".join([*top, *rows, flow]))
