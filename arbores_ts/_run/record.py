"""What describes a run as a whole: the layout of settings.json and of rates.npz."""

import dataclasses
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from arbores_ts import __version__
from arbores_ts._genome import Genome
from arbores_ts._problem import Problem
from arbores_ts._run.input_files import InputFile
from arbores_ts._settings import OPTIONS, as_json

FORMAT_VERSION = 3
#: The options that every settings.json has. Where a later one is absent, it is at its default.
_FIRST_OPTIONS = frozenset(
    """data mutation_rate recombination_rate population_size ploidy model mutation_model ancestral
    ancestral_error region samples samples_file mask accessible populations unphased num_samples
    burn_in thin chains seed init moves block_size bridge_length scan_limit threads out resume
    overwrite checkpoint_interval compress save_recombinations""".split()
)


class NewerFormat(Exception):
    """The message is the format's version."""


class Rates(NamedTuple):
    """The arrays of rates.npz. Rate i holds from position i to position i + 1."""

    mutation_position: np.ndarray
    mutation_rate: np.ndarray
    recombination_position: np.ndarray
    recombination_rate: np.ndarray
    #: Rows of `[left, right)`.
    unobserved: np.ndarray

    @classmethod
    def of(cls, problem: Problem) -> "Rates":
        return cls(*problem.mutation, *problem.recombination, problem.unobserved)


@dataclasses.dataclass(frozen=True)
class Record:
    """The contents of settings.json."""

    #: Every option, as `Settings.as_json` gives it.
    settings: dict[str, Any]
    #: What was read: the readers' summary, and the entries of the properties below.
    input: dict[str, Any]
    #: The release that last worked on the run.
    version: str = __version__
    #: See `identity.py`. A run that has no folder has none.
    fingerprints: dict[str, str] = dataclasses.field(default_factory=dict)
    #: Once --until-mixed has lengthened the run: its `burn_in` and `thin`, and the number of its
    #: `first_sample`. Samples before that one are an earlier command's, and no part of the result.
    schedule: dict[str, int] = dataclasses.field(default_factory=dict)
    #: Whether the samples are those of an --until-mixed command that has yet to judge them.
    provisional: bool = False
    #: While a round's first draws are on the stage, or on their way from it: how many there are.
    carried: int | None = None
    #: The release that began the run, and the format that it wrote.
    first_version: str = __version__
    first_format: int = FORMAT_VERSION
    #: Drawn at random when the run begins, so no other run has it. Empty before format 3.
    run_id: str = ""
    #: The files that its jobs have read. Empty before format 3.
    files: list[InputFile] = dataclasses.field(default_factory=list)

    @classmethod
    def of(
        cls,
        settings: dict[str, Any],
        problem: Problem,
        phase: bool = False,
        genotypes: bool = False,
        learned: Collection[str] = (),
    ) -> "Record":
        """`phase` and `genotypes` say whether the chain samples those."""
        facts = {"phase_sampled": phase, "genotypes_sampled": genotypes, "learned": sorted(learned)}
        place = {"left": int(problem.left), "right": int(problem.right), "contig": problem.contig}
        sizes = {"num_haplotypes": problem.num_haplotypes, "num_sites": len(problem.positions)}
        warnings = {"warnings": list(problem.warnings)}
        return cls(settings, problem.summary | facts | place | sizes | warnings, __version__)

    def of_genome(self, genome: Genome, parts: int) -> "Record":
        """From that of any one of its parts. The span is as long as all contigs together."""
        bases = sum(locus.right - locus.left for locus in genome.loci)
        facts = {"left": 0, "right": bases, "contig": None, "warnings": list(genome.warnings)}
        counts = {"num_sites": sum(locus.num_sites for locus in genome.loci), "parts": parts}
        counts["contigs"] = len(genome.loci)
        return dataclasses.replace(self, input=genome.summary | self.input | facts | counts)

    @classmethod
    def from_json(cls, content: Any) -> "Record":
        """KeyError, TypeError or ValueError if it is not a record."""
        if (version := int(content["format_version"])) > FORMAT_VERSION:
            raise NewerFormat(version)
        settings, digests = {**content["settings"]}, content.get("fingerprints")
        for name, option in OPTIONS.items():
            if option.recorded and name not in _FIRST_OPTIONS:
                settings.setdefault(name, as_json(option.default))
        digests = digests if isinstance(digests, dict) else {}
        later = content.get("schedule") or {}
        schedule = {name: int(later[name]) for name in ("burn_in", "thin", "first_sample") if later}
        return cls(
            settings,
            {**content["input"]},
            version=str(content.get("version")),
            fingerprints=digests,
            schedule=schedule,
            provisional=bool(content.get("provisional")),
            carried=None if content.get("carried") is None else int(content["carried"]),
            first_version=str(content.get("first_version", content.get("version"))),
            first_format=int(content.get("first_format", version)),
            run_id=str(content.get("run_id", "")),
            files=[InputFile(*map(str, file)) for file in content.get("files", ())],
        )

    def continuing(self, stored: "Record") -> "Record":
        """This job's record, with what a run keeps from one job to the next."""
        return dataclasses.replace(
            self,
            schedule=stored.schedule,
            first_version=stored.first_version,
            first_format=stored.first_format,
            run_id=stored.run_id,
            files=list(dict.fromkeys([*stored.files, *self.files])),
        )

    def as_json(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, "version": self.version} | vars(self)

    @property
    def span(self) -> tuple[int, int]:
        return int(self.input["left"]), int(self.input["right"])

    @property
    def num_parts(self) -> int:
        """0 for a run of one contig."""
        return int(self.input.get("parts", 0))

    @property
    def first_sample(self) -> int:
        return self.schedule.get("first_sample", 0)

    @property
    def spacing(self) -> tuple[int, int, int] | None:
        """The burn-in, the thinning and the first sample of the result, if they are recorded."""
        given = self.settings | self.schedule
        if given.get("burn_in") is None or given.get("thin") is None:
            return None
        return int(given["burn_in"]), int(given["thin"]), self.first_sample

    @property
    def contig(self) -> str | None:
        return self.input.get("contig")

    @property
    def phase_sampled(self) -> bool:
        """Whether the two haplotypes of some individual can differ from draw to draw."""
        return bool(self.input.get("phase_sampled"))

    @property
    def genotypes_sampled(self) -> bool:
        """Whether a draw's genotypes can differ from the calls."""
        return bool(self.input.get("genotypes_sampled"))

    @property
    def learned(self) -> list[str]:
        """What --learn came to: some of errors, mutation, phase, recombination and size."""
        return list(self.input.get("learned") or [])

    @property
    def warnings(self) -> list[str]:
        return self.input.get("warnings") or []

    @property
    def num_chains(self) -> int:
        """As planned: some may not have started."""
        return int(self.settings.get("chains", OPTIONS["chains"].default))

    @property
    def ploidy(self) -> int:
        return int(self.settings.get("ploidy", OPTIONS["ploidy"].default))
