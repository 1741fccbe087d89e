"""The numbers of a demes model as named parameters, with their priors.

docs/methods/learned-demes.md states the priors.
"""

import copy
import difflib
import fnmatch
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs.demography.graphs import Model
from arbores_ts._inputs.text import shown, some
from arbores_ts._problem import MOST_GROWTH, MOST_MIGRATION, PARAMETER, RATE, SHARE, SIZE, TIME

KINDS = {TIME: "time", SIZE: "size", SHARE: "share", RATE: "rate"}
_SD = {TIME: 1.0, SIZE: 1.0, SHARE: 1.5, RATE: 1.5}
#: The sd of a time that only divides the span between two others.
DIVIDING_SD = 0.25
#: In a model that we made: the sd of a size given the one before it, and that of a rate.
_STEP_SD, _SHRINKING_SD = 0.7, 2.5
#: Shares that add up to within this of 1 leave nobody behind.
_ROUNDING = 1e-9
_MOST_NAMED = 24


class Parameters:
    """`template` is the graph's dictionary, with the row of a parameter for each of its numbers.

    A share of -1 is the rest. Times that are equal are one parameter, which has all their names.
    """

    def __init__(self, model: Model, ages: np.ndarray) -> None:
        self._model, self._times = model, dict[float, int]()
        self._rows, self.names = list[tuple[Any, ...]](), list[list[str]]()
        for age in np.union1d(0.0, ages).tolist():
            self.hold(self.time(age))
        self.template = copy.deepcopy(model.as_json())
        demes = self.template["demes"]
        for deme in demes:
            if deme["ancestors"]:
                deme["start_time"] = self.time(deme["start_time"], f"time.{deme['name']}")
        splits = sorted({0, *(deme.get("start_time", 0) for deme in demes)}, key=self.centre)
        for deme in demes:
            self._add_deme(deme, splits)
        for pulse in self.template["pulses"]:
            name = self._unused(f"time.pulse.{pulse['sources'][0]}.{pulse['dest']}")
            pulse["time"] = self.time(pulse["time"], name)
            self._add_shares(pulse, "pulse", pulse["sources"], pulse["dest"])
        for flow in self.template["migrations"]:
            name = self._unused(f"migration.{flow['source']}.{flow['dest']}")
            for end in ("start", "end") if "start_time" in flow else ("end",):
                flow[f"{end}_time"] = self.time(flow[f"{end}_time"], f"time.{name}.{end}")
            if flow["rate"] >= MOST_MIGRATION:
                raise self._refused(f"a rate of migration of {flow['rate']:g}", "lower it")
            sd = _SHRINKING_SD if model.is_generic else _SD[RATE]
            flow["rate"] = self._add(RATE, flow["rate"], name, sd * (flow["rate"] > 0))
        ends = {f"time.{deme['name']}.{len(deme['epochs'])}" for deme in demes}
        for row, names in enumerate(self.names):
            if names and ends.issuperset(names):  # no lineage can tell when a deme died out
                self.hold(row)

    @property
    def table(self) -> np.ndarray:
        return np.array(self._rows, PARAMETER)

    def centre(self, row: int) -> float:
        return float(self._rows[row][1])

    def hold(self, row: int) -> None:
        self._rows[row] = (*self._rows[row][:2], 0.0, -1, -1)

    def time(self, value: float, name: str = "", between: Sequence[int] = ()) -> int:
        """The row of a time. A new one follows the nearest of the times that it is `between`."""
        if (row := self._times.get(value)) is not None:
            self.names[row] += [name] * bool(name and row)  # the present needs no name
            return row
        under = [each for each in between if self.centre(each) < value]
        over = [each for each in between if self.centre(each) > value]
        ends = under[-1] if under else -1, over[0] if over else -1
        sd = DIVIDING_SD if between else _SD[TIME]
        return self._times.setdefault(value, self._add(TIME, value, name, sd, *ends))

    def fix(self, patterns: Sequence[str]) -> None:
        for pattern in patterns:
            fits = re.compile(fnmatch.translate(pattern)).match
            rows = [i for i, names in enumerate(self.names) if any(map(fits, names))]
            if not rows:
                raise self._unknown(pattern)
            for row in rows:
                self.hold(row)

    def _unknown(self, pattern: str) -> InputError:
        known = [names[0] for names in self.names if names]
        every = {name.casefold(): name for names in self.names for name in names}
        if epochs := [x for x in every.values() if x.startswith(f"{pattern}.")]:
            near = [f"{pattern}.*"] if len(epochs) > 1 else epochs
        else:
            near = [every[x] for x in difflib.get_close_matches(pattern.casefold(), every, 1)]
        guess = f" (is it {shown(near[0])}?)" if near else ""
        if "=" in pattern:
            guess = ", as a parameter is held at its value in the demes model"
        return InputError(
            f"--fix has {shown(pattern)}, which names no parameter of {self._model.label}{guess}; "
            f"give some of {some(known, _MOST_NAMED)}, with commas, where * stands for any text"
        )

    def _add(
        self, kind: int, centre: float, name: str, sd: float, parent: int = -1, upper: int = -1
    ) -> int:
        self._rows.append((kind, float(centre), sd, parent, upper))
        self.names.append([name] * bool(name))
        return len(self._rows) - 1

    def _unused(self, name: str) -> str:
        taken = {each for names in self.names for each in names}
        numbered = (name, *(f"{name}.{k}" for k in range(2, len(taken) + 3)))
        return next(each for each in numbered if each not in taken)

    def _refused(self, what: str, remedy: str) -> InputError:
        return InputError(f"{self._model.label} has {what}, which cannot be learned; {remedy}")

    def _add_deme(self, deme: dict[str, Any], splits: list[int]) -> None:
        name, epochs, is_generic = deme["name"], deme["epochs"], self._model.is_generic
        older = [x for x in self.template["demes"] if x["name"] in deme["ancestors"][:1]]
        before = older[0]["epochs"][-1]["end_size"] if older else -1
        for number, epoch in enumerate(epochs, 1):
            end, first, last = epoch["end_time"], epoch["start_size"], epoch["end_size"]
            epoch["end_time"] = self.time(end, f"time.{name}.{number}", splits * is_generic)
            size = f"size.{name}" + f".{number}" * (len(epochs) > 1)
            if first == last:
                prior = (_STEP_SD, before) if is_generic and before >= 0 else (_SD[SIZE], -1)
                before = epoch["start_size"] = self._add(SIZE, first, size, *prior)
            else:
                if epoch["size_function"] == "linear":
                    raise self._refused(f"linear growth in {shown(name)}", "make it exponential")
                if abs(math.log(first / last)) >= math.log(MOST_GROWTH):
                    raise self._refused(f"a millionfold change in {shown(name)}", "lessen it")
                if number == 1 or self.centre(before) != first:
                    before = self._add(SIZE, first, "", _SD[SIZE])
                self.names[before].append(f"{size}.start")
                epoch["start_size"], before = (
                    before,
                    self._add(SIZE, last, f"{size}.end", _SD[SIZE]),
                )
            epoch["end_size"] = before
        self._add_shares(deme, "share", deme["ancestors"], name)

    def _add_shares(self, flow: dict[str, Any], kind: str, sources: list[str], dest: str) -> None:
        """If they leave nobody behind, the last of them that is not 0 is the rest."""
        shares, rest = flow["proportions"], -1
        if kind == "share" or sum(shares) > 1 - _ROUNDING:
            rest = max(np.flatnonzero(shares).tolist(), default=-1)
        for i, (source, share) in enumerate(zip(sources, shares, strict=True)):
            name = self._unused(f"{kind}.{source}.{dest}")
            shares[i] = -1 if i == rest else self._add(SHARE, share, name, _SD[SHARE] * (share > 0))
