"""A run says so early when its learned recombination rate keeps rising."""

import harness
import msprime
import pytest

from arbores_ts import InputWarning
from arbores_ts._job.rising_rate import rising_rate
from arbores_ts._run.trace import Trace


def trace_of(factors):
    trace = Trace()
    for row, factor in enumerate(factors):
        totals = {"log_prior": 0, "log_likelihood": 0, "mean_recombination_rate": 1e-8 * factor}
        trace.add(20 * row, None, totals)
    return trace


def test_only_a_long_rise_to_a_high_rate_is_named():
    warning = rising_rate(trace_of(range(1, 10)))
    assert "by sweep 160 the learned recombination rate is 9 times" in warning
    assert "can pass, and the verdict's row for the map will tell" in warning
    for factors in range(1, 9), [1 + k / 5 for k in range(12)], [1, 5, 9, 10, 11, 10, 11, 12, 13]:
        assert not rising_rate(trace_of(factors))
    assert not rising_rate(Trace())


@pytest.mark.parametrize("progress", [True, False])
def test_a_run_warns_once_with_or_without_a_log(progress):
    ts = msprime.sim_ancestry(
        10, sequence_length=30_000, recombination_rate=1e-6, population_size=1e4, random_seed=1
    )
    data = msprime.sim_mutations(ts, 2e-8, random_seed=1)
    options = {"burn_in": 40, "thin": 2, "num_samples": 1, "block_size": None, "progress": progress}
    with pytest.warns(InputWarning) as caught:
        harness.sample(data, learn="recombination", recombination_rate=1e-8, **options)
    assert sum("and still rising" in str(warning.message) for warning in caught) == 1
