"""Notice a learned recombination rate that keeps rising, as each sweep then takes ever longer."""

from arbores_ts._run.trace import SWEEP, Trace

_RATE = "mean_recombination_rate"
#: In its last three rows a trace has these times the given rate, and the most of its first half.
_OVER_GIVEN, _OVER_EARLIER = 4, 1.4
_FEWEST_ROWS = 9


def rising_rate(trace: Trace) -> str:
    """What to tell the user, or nothing."""
    if _RATE not in trace.names:
        return ""
    columns = trace.columns()
    rates = columns[_RATE]
    if len(rates) < _FEWEST_ROWS or not rates[0] > 0:
        return ""
    if rates[-3:].min() < max(
        _OVER_GIVEN * rates[0], _OVER_EARLIER * rates[: len(rates) // 2].max()
    ):
        return ""
    return (
        f"by sweep {columns[SWEEP][-1]:,} the learned recombination rate is "
        f"{rates[-1] / rates[0]:.0f} times the given one and still rising, so sweeps will "
        "get slower and the burn-in may be too short. In a short region this can pass, and the "
        "verdict's row for the map will tell. Check the two rates that you gave. If they are "
        "right and the rise lasts, linkage ends within a few variants, as when most were "
        "filtered out, and the data say little of any tree: use calls with more of the variants, "
        "or keep the given map with --learn size,mutation,errors,phase"
    )
