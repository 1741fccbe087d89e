"""The counts of the loci that are too short to be judged alone, and the warnings that they give."""

from pathlib import Path

import numpy as np

from arbores_ts._inputs.checks import records
from arbores_ts._inputs.checks.ancestry import foreign_warnings
from arbores_ts._inputs.genotypes.screen import Screen
from arbores_ts._inputs.intervals import NOTHING
from arbores_ts._inputs.loci.reading import Job
from arbores_ts._inputs.locus import Draft
from arbores_ts._inputs.source import Rules
from arbores_ts._inputs.vcf.surveys.quality import Quality


class ShortLoci:
    """All are whole numbers, so the totals do not depend on who added what."""

    def __init__(self, individuals: int) -> None:
        self._screen = Screen("", NOTHING, Rules())
        self._quality = Quality(np.zeros(individuals, bool))
        #: The bases inside masks and outside; the stated ancestral alleles, and the third bases.
        self._masked, self._stated = np.zeros((2, 2), np.int64)
        #: The observed bases of loci that list invariant sequence, and those without a row; then
        #: those of loci without records, and of the rest.
        self._bases = np.zeros(4, np.int64)

    def add(self, draft: Draft) -> None:
        read = draft.read
        layout, screen = read.layout, read.screen
        self._screen.absorb(screen)
        if layout.quality is not None:
            self._quality.absorb(layout.quality)
        self._masked += records.masked_bases(layout, read.masks.covered.everyone)
        for rows in screen.ancestry:
            self._stated += len(rows), int(rows[:, 1].sum())
        if layout.listed is None:
            self._bases[3 if screen.records else 2] += draft.observed
        else:
            self._bases[:2] += draft.observed, records.unlisted_bases(layout, draft.unobserved)

    def absorb(self, other: "ShortLoci") -> None:
        self._screen.absorb(other._screen)
        self._quality.absorb(other._quality)
        self._masked += other._masked
        self._stated += other._stated
        self._bases += other._bases

    def warnings(self, job: Job) -> list[str]:
        label, screen = job.people.label, self._screen
        warnings = self._quality.warnings(label, job.people.names, job.options.reading.likelihoods)
        warnings += records.loss_warnings(screen)
        warnings += records.mask_warnings(screen, *self._masked.tolist())
        listing, unlisted, empty, others = self._bases.tolist()
        if listing > others:
            warnings += records.unlisted_warnings(unlisted + empty, listing + empty + others, label)
        choice, *more = job.options.ancestral
        if screen.variants_kept:
            file = choice if isinstance(choice, Path) and not more else None
            stated, foreign = self._stated.tolist()
            warnings += foreign_warnings(stated, foreign, file)
        return warnings
