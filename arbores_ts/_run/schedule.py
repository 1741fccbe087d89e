"""When a chain is recorded, and when it is finished."""

from typing import NamedTuple


class Schedule(NamedTuple):
    """Sample `first_sample + i` is the state after `burn_in + i * thin` sweeps."""

    num_samples: int
    burn_in: int
    thin: int
    first_sample: int = 0

    @property
    def last_sweep(self) -> int:
        return self.burn_in + (self.num_samples - 1) * self.thin

    def is_traced(self, sweeps: int) -> bool:
        """Whether the trace has a row: for each sample, and as often during the burn-in."""
        return (sweeps if sweeps < self.burn_in else sweeps - self.burn_in) % self.thin == 0

    def sample_number(self, sweeps: int) -> int | None:
        number, remainder = divmod(sweeps - self.burn_in, self.thin)
        return None if number < 0 or remainder else self.first_sample + number

    def sweep_of(self, number: int) -> int:
        return self.burn_in + (number - self.first_sample) * self.thin

    def carried_from(self, earlier: "Schedule") -> dict[int, int]:
        """For each of its samples that an earlier schedule also has, the number there."""
        sweeps = range(self.burn_in, earlier.last_sweep + 1, self.thin)[: self.num_samples]
        numbers = (earlier.sample_number(sweep) for sweep in sweeps)
        return {new: old for new, old in enumerate(numbers, self.first_sample) if old is not None}
