"""The surveys whose warnings need many records, so that those of short loci are added up."""

import numpy as np

from arbores_ts._inputs.vcf.annotations import InfoSurvey
from arbores_ts._inputs.vcf.surveys.depth import DepthSurvey
from arbores_ts._inputs.vcf.surveys.unused_likelihoods import UnusedLikelihoods


class Quality:
    def __init__(self, one_read: np.ndarray) -> None:
        """`one_read` is as for the DepthSurvey."""
        self.depth = DepthSurvey(one_read)
        self.info = InfoSurvey()
        self.unused = UnusedLikelihoods()
        #: As from `Likelihoods.against`.
        self.against = np.zeros(2, np.int64)

    def absorb(self, other: "Quality") -> None:
        self.depth.absorb(other.depth)
        self.info.absorb(other.info)
        self.unused.absorb(other.unused)
        self.against += other.against

    def warnings(self, label: str, names: list[str], uses_likelihoods: bool) -> list[str]:
        warnings = self.depth.warnings(label, names, uses_likelihoods)
        warnings += self.info.warnings(label) + self.unused.warnings(label)
        opposite, homozygous = self.against.tolist()
        if homozygous >= 20 and 4 * opposite > homozygous:
            warnings.append(
                f"the likelihoods of {label} favour the other allele in {opposite:,} of its "
                f"{homozygous:,} homozygous calls, as when REF and ALT were swapped in GT alone; "
                "they are used, so mend their order and sign, or leave out --likelihoods"
            )
        return warnings
