"""Checks the phase and the ploidy of a VCF's calls, in the records that are used."""

import numpy as np

from arbores_ts._inputs.source import Doubtful, Reading
from arbores_ts._inputs.text import shown, some
from arbores_ts._inputs.vcf.calls import Calls
from arbores_ts._inputs.vcf.likelihoods import Likelihoods
from arbores_ts._inputs.vcf.padding import Record
from arbores_ts._inputs.vcf.records import VcfRecords


def no_calls(label: str, names: list[str]) -> str:
    return (
        f"{label} has no calls for {some(names)}, whose ancestry will follow the prior alone; "
        "leave them out with --samples"
    )


class CallChecks:
    def __init__(self, file: VcfRecords, names: list[str], reading: Reading) -> None:
        self._file = file
        self._names = names
        self._reading = reading
        #: Of each individual: 0 until it has a call.
        self._ploidy = np.zeros(len(names), np.int16)
        self._widest = np.ones(len(names), np.int16)
        self._dropped = 0
        #: The calls that have likelihoods, and those whose local ones are of one allele.
        self._weighed = self._unweighed = 0

    def add(
        self,
        records: list[Record],
        calls: Calls,
        dropped: np.ndarray,
        weights: Likelihoods | None,
        used: np.ndarray,
    ) -> None:
        """`dropped` has the calls that were made missing for their lack of phase."""
        in_use, dropped = calls.called & used[:, None], dropped & used[:, None]
        self._check_phase(records, calls, in_use)
        if self._reading.likelihoods:
            fault = "is polyploid, and --likelihoods is for haploids and diploids; leave either out"
            self._refuse(records, (calls.ploidy > 2) & used[:, None], fault)
        if weights is not None:
            for fault, faulty in weights.faults():
                self._refuse(records, faulty & used[:, None], fault)
            self._unweighed += int((weights.of_one_allele & in_use).sum())
            self._weighed += int((weights.given & in_use).sum())
            for scale, faulty in weights.on_wrong_scale():
                fault = (
                    f"has a {scale}; write the log10 of each likelihood in GL, or -10 times that "
                    "in PL, or leave out --likelihoods to use GT"
                )
                self._refuse(records, faulty & used[:, None], fault)
        self._check_ploidy(records, calls, (in_use | dropped) & (calls.ploidy > 0))
        self._dropped += int(dropped.sum())

    def _refuse(self, records: list[Record], faulty: np.ndarray, fault: str) -> None:
        """`faulty` is records by individuals."""
        if faulty.any():
            row, individual = np.argwhere(faulty)[0]
            raise self._file.error(records[row], f"sample {shown(self._names[individual])} {fault}")

    def _check_phase(self, records: list[Record], calls: Calls, in_use: np.ndarray) -> None:
        unphased = calls.unphased & in_use
        last = "--unphased missing drops such calls, and makes ages too young"
        if self._reading.unphased == "error":
            remedy = f"phase the data, or give --unphased sample ({last})"
            self._refuse(records, unphased, f"has an unphased heterozygous call; {remedy}")
        remedy = f"phase the data, or leave the sample out with --samples ({last})"
        fault = "has an unphased polyploid call, and phase is sampled for diploids only"
        self._refuse(records, unphased & (calls.ploidy > 2), f"{fault}; {remedy}")

    def _check_ploidy(self, records: list[Record], calls: Calls, called: np.ndarray) -> None:
        self._widest = np.maximum(self._widest, calls.ploidy.max(axis=0))
        first = calls.ploidy[called.argmax(axis=0), np.arange(len(self._names))]
        self._ploidy = np.where((self._ploidy == 0) & called.any(axis=0), first, self._ploidy)
        changed = called & (calls.ploidy != self._ploidy)
        if changed.any():
            row, individual = np.argwhere(changed)[0]
            raise self._file.error(
                records[row],
                f"the ploidy of sample {shown(self._names[individual])} changes from "
                f"{self._ploidy[individual]} to {calls.ploidy[row, individual]}; choose a --region "
                "in which it is constant, name the sample in --haploid, or copy the file again if "
                "it was cut short",
            )

    @property
    def lacks_heterozygotes(self) -> bool:
        return self._dropped > 0 and self._reading.unphased == "missing"

    @property
    def uncalled(self) -> list[int]:
        return np.flatnonzero(self._ploidy == 0).tolist()

    def ploidy(self) -> np.ndarray:
        """Of each individual. One without calls has as many haplotypes as dots, or the usual."""
        uncalled = self._ploidy == 0
        usual = np.bincount(self._ploidy[~uncalled], minlength=1).argmax() or 1
        return np.where(uncalled, np.where(self._widest > 1, self._widest, usual), self._ploidy)

    def warnings(self) -> list[str]:
        warnings: list[str] = []
        if uncalled := [self._names[i] for i in self.uncalled]:
            warnings.append(Doubtful(no_calls(str(self._file.path), uncalled)))
        if 10 * self._unweighed > self._weighed:
            warnings.append(
                f"in {self._unweighed:,} calls of {self._file.path} the likelihoods (LPL) are of "
                "the called allele alone, so those homozygotes are taken as certain; at low depth "
                "that hides heterozygotes and makes ages too young, so give such data with PL"
            )
        if self._dropped:
            effect = (
                "; as only heterozygotes are lost, diversity is understated, and ages will be far "
                "too young if these are most of them, so phase the data or use --unphased sample"
            )
            kind = "calls without phase" if self.lacks_heterozygotes else "unphased half-calls"
            warnings.append(
                f"{self._dropped:,} {kind} are treated as missing"
                + effect * self.lacks_heterozygotes
            )
        return warnings
