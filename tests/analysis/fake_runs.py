"""Run folders filled by msprime, so that the analysis is tested apart from the sampler."""

import functools
import json

import msprime
import numpy as np
import tskit

LEFT, RIGHT, LENGTH = 300, 2300, 2500
SIZE, MUTATION_RATE = 1000, 1e-6
SITES = np.arange(LEFT + 25, RIGHT, 100)
TRACES = ("log_posterior", "log_prior", "log_likelihood", "recombinations", "branch_area")


@functools.cache
def draw(seed, size=SIZE, people=("ann", "bob", "cat"), places=("north", "south"), ages=(0, 0, 0)):
    """A draw from the prior, with edges on [LEFT, RIGHT) and one mutation at each of SITES."""
    ts = msprime.sim_ancestry(
        [msprime.SampleSet(1, time=age) for age in ages] if any(ages) else len(people),
        population_size=size,
        sequence_length=LENGTH,
        recombination_rate=5e-6,
        random_seed=seed + 1,
    )
    tables = ts.dump_tables()
    tables.metadata_schema = tskit.MetadataSchema.permissive_json()
    tables.keep_intervals([[LEFT, RIGHT]], record_provenance=False)
    for table, names in ((tables.individuals, people), (tables.populations, places)):
        table.clear()
        table.metadata_schema = tskit.MetadataSchema.permissive_json()
        for name in names:
            table.add_row(metadata={"name": name})
    population = np.full(tables.nodes.num_rows, -1, np.int32)
    if places:
        population[: ts.num_samples] = np.arange(ts.num_samples) >= 4
    tables.nodes.population = population
    ts, rng = tables.tree_sequence(), np.random.default_rng(seed)
    for position in SITES:
        tree = ts.at(position)
        nodes = tree.preorder()[1:]
        lengths = np.array([tree.branch_length(node) for node in nodes])
        node = rng.choice(nodes, p=lengths / lengths.sum())
        time = tree.time(node) + rng.random() * tree.branch_length(node)
        tables.mutations.add_row(tables.sites.add_row(position, "A"), node, "G", time=time)
    return tables.tree_sequence()


def draws(count, first_seed=0, **options):
    return [draw(seed, **options) for seed in range(first_seed, first_seed + count)]


def swapped(ts, individual, position=0):
    """The same draw, with an individual's two haplotypes exchanged from `position` on."""
    label = np.arange(ts.num_nodes, dtype=np.int32)
    label[ts.individual(individual).nodes] = ts.individual(individual).nodes[::-1]
    tables = ts.dump_tables()
    tables.edges.clear()
    for edge in ts.edges():
        if edge.left < position:
            tables.edges.append(edge.replace(right=min(edge.right, position)))
        if edge.right > position:
            tables.edges.append(
                edge.replace(left=max(edge.left, position), child=label[edge.child])
            )
    after = ts.sites_position[ts.mutations_site] >= position
    tables.mutations.node = np.where(after, label[ts.mutations_node], ts.mutations_node)
    tables.sort()
    return tables.tree_sequence()


def write_run(
    directory,
    chains,
    unobserved=(),
    contig="chr1",
    rate=MUTATION_RATE,
    learned=(),
    options=(),
    arrays=(),
    **facts,
):
    """`learned` has the further columns of the trace, by chain and draw.

    `arrays` has a learned history or map, as `Posterior.parameters` gives them.
    """
    learned, arrays = dict(learned), dict(arrays)
    kinds = {"size": "size", "recombination_rate": "recombination"}
    facts |= {"learned": [kinds[name] for name in kinds if name in arrays]} if arrays else {}
    directory.mkdir(exist_ok=True)
    record = {
        "format_version": 1,
        "settings": {"chains": len(chains), "num_samples": max(map(len, chains)), "seed": 1},
        "input": {"left": LEFT, "right": RIGHT, "contig": contig, "warnings": [], **facts},
    }
    record["settings"].update(options)
    (directory / "settings.json").write_text(json.dumps(record))
    gaps = np.array(unobserved, np.int64).reshape(-1, 2)
    span = [record["input"]["left"], record["input"]["right"]]
    position = np.unique([*span, *gaps.ravel()])
    np.savez(
        directory / "rates.npz",
        mutation_position=position,
        mutation_rate=np.where(np.isin(position[:-1], gaps[:, 0]), 0, rate),
        recombination_position=span,
        recombination_rate=[5e-6],
        unobserved=gaps,
    )
    for k, chain in enumerate(chains):
        folder = directory / f"chain-{k}"
        folder.mkdir()
        lines = [("sweep", "sample", *TRACES, *learned)]
        lines.append((1, -1, -9e9, -9e9, -9e9, 0, 0, *[0.9] * len(learned)))
        for i, ts in enumerate(chain):
            ts.dump(folder / f"sample-{i:06d}.trees")
            if arrays:
                own = {name: a[k, i] if name in kinds else a for name, a in arrays.items()}
                np.savez(folder / f"parameters-{i:06d}.npz", **own)
            area = ts.segregating_sites(mode="branch", span_normalise=False)
            prior, likelihood = -10.0 * ts.num_trees - np.log(area), -area * rate
            totals = prior + likelihood, prior, likelihood, ts.num_trees - 3, area
            lines.append((i + 2, i, *totals, *(values[k][i] for values in learned.values())))
        (folder / "trace.tsv").write_text("".join("\t".join(map(str, r)) + "\n" for r in lines))
    return directory
