"""Whether a run can be trusted."""

import numpy as np

from arbores_ts._analysis.estimates import mixing
from arbores_ts._analysis.posterior import Posterior


def verdict(posterior: Posterior) -> str:
    """The worst R-hat and effective sample size among the traces."""
    traces = [mixing(values) for values in posterior.trace.values()]
    judged = np.array([trace for trace in traces if np.isfinite(trace).all()])
    if not len(judged):
        return "Mixing: too few distinct draws to judge."
    return f"Mixing: R-hat at most {judged[:, 0].max():.2f}, ESS at least {judged[:, 1].min():.0f}."
