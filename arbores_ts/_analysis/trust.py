"""Say which results of a run can be used, when some have not mixed."""

from collections.abc import Mapping
from typing import NamedTuple

from arbores_ts._analysis.learned import MAP, SIZE
from arbores_ts._analysis.parameter_probes import HOTSPOT
from arbores_ts._analysis.phase import PHASE
from arbores_ts._run import trace

LOCAL = "local"
#: How far a quantity has mixed: well, with a low ESS that may be chance, or not.
GOOD, FAIR, POOR = range(3)


class _Result(NamedTuple):
    words: str
    plural: bool
    #: The traces and the kinds of quantity that it rests on.
    quantities: tuple[str, ...]
    #: Whether to name it only when at fault, as few would use it.
    minor: bool = False


_DENSITIES = (trace.LOG_POSTERIOR, trace.LOG_PRIOR, trace.LOG_LIKELIHOOD)
_RESULTS = (
    _Result("local times and ages", True, (LOCAL,)),
    _Result("the phase", False, (PHASE,)),
    _Result("the size history", False, (SIZE,)),
    _Result("the history's roughness", False, trace.SIZE_SCALARS, minor=True),
    _Result("the map", False, (MAP,)),
    _Result("the hotspots' rates", True, (HOTSPOT,)),
    _Result("the map's overall figures", True, trace.MAP_SCALARS, minor=True),
    _Result("the error rates", True, trace.ERROR_RATES),
    _Result("the total number of recombinations", False, (trace.RECOMBINATIONS,)),
    _Result("the total branch area", False, (trace.BRANCH_AREA,), minor=True),
    _Result("the log density", False, _DENSITIES, minor=True),
)


def in_proportion(grades: Mapping[str, int], fits: bool) -> str:
    """A sentence and a space, from the grade of each trace and each kind of quantity.

    Everything else is drawn given the local trees, so nothing is vouched for if they are poor.
    Nor does mixing make a result reliable if the model is wrong.
    """
    if grades[LOCAL] == POOR:
        return "No result is reliable yet, as the local trees have not mixed. "
    graded: dict[int, list[_Result]] = {GOOD: [], FAIR: [], POOR: []}
    for result in _RESULTS:
        found = [grades[name] for name in result.quantities if name in grades]
        if found and (not result.minor or max(found) > GOOD):
            graded[max(found)].append(result)
    praise = "reliable" if fits else "well sampled"
    ends = {GOOD: praise, FAIR: "in doubt", POOR: "not"}
    if graded[FAIR] or not graded[GOOD]:
        ends[POOR] = f"not {praise}"
    text = "; ".join(f"{_are(group)} {ends[grade]}" for grade, group in graded.items() if group)
    return f"{text[0].upper()}{text[1:]}. "


def _are(results: list[_Result]) -> str:
    *others, last = (result.words for result in results)
    listed = f"{', '.join(others)}{',' * (' and ' in others[0])} and {last}" if others else last
    return f"{listed} {'are' if others or results[0].plural else 'is'}"
