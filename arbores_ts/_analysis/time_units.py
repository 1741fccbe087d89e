"""Generations, or years for a user who gives the length of a generation."""

import math
from typing import NamedTuple

from arbores_ts._errors import InputError


class TimeUnits(NamedTuple):
    name: str = "generations"
    #: How many of them make a generation.
    scale: float = 1

    @classmethod
    def of(cls, generation_time: float | None) -> "TimeUnits":
        if generation_time is None:
            return cls()
        if not 0 < generation_time < math.inf:
            raise InputError(
                f"the generation time {generation_time} must be a number of years over 0"
            )
        return cls("years", generation_time)
