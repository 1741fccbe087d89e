"""Accuracy and effective draws of any sampler's chains, against the genealogy that made the data.

Everything is read at 500 evenly spaced positions, and for up to 60 pairs of haplotypes.
"""

import itertools

import numpy as np

POSITIONS, PAIRS = 500, 60


class Probe:
    def __init__(self, truth):
        self.positions = np.linspace(*truth.sites_position[[0, -1]], POSITIONS)
        pairs = np.array(list(itertools.combinations(range(truth.num_samples), 2)))
        self.pairs = np.random.default_rng(0).permutation(pairs)[:PAIRS].tolist()
        self.keys = np.random.default_rng(1).integers(1, 2**40, truth.num_samples).astype(float)

    def read(self, ts):
        """Log TMRCA by position and pair, each position's clades, and the number of trees."""
        ts = ts.simplify()
        tree, times, clades = ts.first(), [], []
        for position in self.positions:
            tree.seek(position)
            times.append([tree.tmrca(a, b) for a, b in self.pairs])
            # A clade is known by the sum of its leaves' random keys.
            sums, parents = dict(enumerate(self.keys.tolist())), tree.parent_array
            nodes = tree.postorder()[:-1]
            for node, parent in zip(nodes.tolist(), parents[nodes].tolist(), strict=True):
                sums[parent] = sums.get(parent, 0.0) + sums[node]
            clades.append({sums[node] for node in nodes.tolist() if node >= ts.num_samples})
        return np.log(np.maximum(times, 1.0)), clades, ts.num_trees


def score(truth, chains):
    """The figures that docs/performance.md defines. Each chain is an iterable of tree sequences."""
    probe = Probe(truth)
    true_times, true_clades, true_trees = probe.read(truth)
    times, found, trees = [], [], []
    for chain in chains:
        times.append([])
        for draw_times, clades, count in map(probe.read, chain):
            times[-1].append(draw_times)
            found += [len(a & b) / len(a) for a, b in zip(true_clades, clades, strict=True)]
            trees.append(count)
    times = np.array(times)
    pooled = times.reshape(-1, *true_times.shape)
    low, high = np.quantile(pooled, (0.05, 0.95), axis=0, method="weibull")
    between = times.mean(axis=1).var(axis=0, ddof=1).mean() if len(times) > 1 else np.nan
    within = times.var(axis=1).mean()
    return {
        "rmse": np.sqrt(np.mean((pooled.mean(axis=0) - true_times) ** 2)),
        "coverage": np.mean((low <= true_times) & (true_times <= high)),
        "clades": np.mean(found),
        "trees": np.mean(trees) / true_trees,
        "ess": 1 + within / between,
    }
