"""The unit of an age, from the words around it. A word that is not known is never passed over."""

import re
from typing import NamedTuple

from arbores_ts._inputs.tables import heading


class Unit(NamedTuple):
    name: str
    #: The years in one of it, or 0 if it is not counted in years.
    years: float


UNSTATED = Unit("no unit", 0)
GENERATIONS = Unit("generations", 0)
YEARS = Unit("years", 1)
_SPELLINGS = {
    GENERATIONS: "gen(eration)?s?(bp)?",
    YEARS: "(years?|yrs?|ya?)(cal)?(bp)?|bp",
    Unit("thousands of years", 1e3): "(k|thousands?(of)?)(years?|yrs?|ya?|a)(cal)?(bp)?",
    Unit("millions of years", 1e6): "(m|millions?(of)?)(years?|yrs?|ya?|a)(cal)?(bp)?",
}
_BEFORE = (
    "(ages?|times?|dates?|sample|sampling|mean|median|est(imated?)?|cal(ibrated)?|in|of|n|num)*"
)
_AFTER = "(ago|old|before(the)?present|mean|median|est(imated?)?|age)*"
_BEFORE_1950 = f"{_BEFORE}(bp)?(in)?years(bp)?before1950(ce|ad)?"
_PLAIN = "(sample|sampling|mean|median|est(imated?)?)?(ages?|times?)" + _AFTER
#: What R, pandas and spreadsheets call a column that was given no name.
_NAMELESS = r"(v|x|col(umn)?|unnamed)?\d|x|values?"
#: As `heading` spells them, the names by which a header is known.
TITLES = f"{_PLAIN}|{_BEFORE_1950}.*|{_BEFORE}({'|'.join(_SPELLINGS.values())}){_AFTER}"
_FOREIGN = (
    r"(day|week|month|hour|decade|tick|unit|thousand|million|hundred)s?|centur(y|ies)|millenni\w+"
    r"|bce?|ce|ad|calendar|year|death|uncal\w*|radiocarbon|c14|14c|coalescent|scaled|log\d*|x?1000s"
    r"|x10+"
)


def unit_of(title: str) -> Unit | None:
    """What a column's name, or the words after a number, say. None if that is not clear."""
    name = heading(title)
    # The Allen Ancient DNA Resource, whose remark in brackets says how each date was found.
    if re.fullmatch(_BEFORE_1950, heading(title.partition("[")[0])):
        return YEARS
    # A year, alone, is one of the calendar.
    if not title.isascii() or re.fullmatch("(sample|sampling|date)?(year|yr|y)", name):
        return None
    for unit, spelling in _SPELLINGS.items():
        if re.fullmatch(f"{_BEFORE}({spelling}){_AFTER}", name):
            return unit
    return UNSTATED if not name or re.fullmatch(f"{_PLAIN}|{_NAMELESS}", name) else None


def unit_in(prose: str) -> Unit | None:
    """What titles and comments say. None if they speak of several units, or of another."""
    words = re.findall("[a-z0-9]+", prose.lower())
    if any(re.fullmatch(_FOREIGN, word) for word in words):
        return None
    found = {
        unit
        for unit, spelling in _SPELLINGS.items()
        for word in words
        if re.fullmatch(spelling, word) and word not in ("y", "my")
    }
    if any(unit.years > 1 for unit in found) and "years" not in words:
        found.discard(YEARS)  # As in "ka BP".
    return None if len(found) > 1 else next(iter(found), UNSTATED)
