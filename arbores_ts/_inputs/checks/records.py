"""Signs of trouble in what became of the records: those left out, masked, or never listed."""

from pathlib import Path

import numpy as np

from arbores_ts._inputs import intervals
from arbores_ts._inputs.genotypes.screen import Screen
from arbores_ts._inputs.source import Layout

#: A warning comes when this share of the SNPs is left out.
_LARGE_SHARE = 0.1
#: And when a file that lists invariant sequence omits this share of the observed bases.
_UNLISTED_SHARE = 0.05
#: Masks are the wrong way round if variants are this many times denser inside them than outside.
_DENSER = 10
SWAPPED_MASKS = "--mask lists the sequence without data, and --accessible the sequence with data"


def reasons(counts: dict[str, int]) -> str:
    return ", ".join(f"{reason}: {count:,}" for reason, count in counts.items())


def loss_warnings(screen: Screen) -> list[str]:
    """Indels are not counted, as the mutation rate is that of SNPs."""
    masked, lost = screen.left_out.get("masked", 0), screen.snps_lost.total()
    snps = lost + screen.variants_kept
    if lost >= 10 and lost > _LARGE_SHARE * snps:
        return [
            f"{lost:,} of {snps:,} variants are left out ({reasons(screen.snps_lost)}), not "
            "counting indels; the bases around them still count as invariant, so if they are real "
            f"SNPs, ages will be too young, by up to {lost / snps:.0%}; in that case give poorly "
            "called stretches in --mask or, if they are scattered, multiply --mutation-rate by "
            f"{1 - lost / snps:.2g}"
        ]
    if 2 * (screen.num_left_out - masked) > screen.records - masked:
        return [f"most records are left out ({reasons(screen.left_out)})"]
    return []


def unlisted_bases(layout: Layout, unobserved: np.ndarray) -> int:
    """The observed bases without a row, in a file that lists invariant sequence."""
    if layout.listed is None:
        return 0
    absent = intervals.complement(intervals.union(layout.listed, unobserved))
    return intervals.length(intervals.clip(absent, layout.left, layout.right))


def unlisted_warnings(bases: int, observed: int, label: str) -> list[str]:
    if bases <= _UNLISTED_SHARE * observed:
        return []
    return [
        f"{label} looks like an all-sites file or gVCF, but lacks rows for {bases:,} of "
        f"{observed:,} bases; these count as invariant, so if they were filtered out or not "
        f"called, ages will be {bases / observed:.0%} too young; give the listed bases in "
        "--accessible, as from bcftools query -f '%CHROM\\t%POS0\\t%END\\n'"
    ]


def masked_bases(layout: Layout, masked: np.ndarray) -> tuple[int, int]:
    """Those of the span that are inside the masks, and outside."""
    inside = intervals.length(intervals.clip(masked, layout.left, layout.right))
    return inside, layout.right - layout.left - inside


def mask_warnings(screen: Screen, inside: int, outside: int) -> list[str]:
    """Badly mapped sequence has more variants than the rest, but not nearly all of them."""
    hidden, kept = screen.variants_masked, screen.variants_kept
    if hidden < max(10, 4 * kept) or hidden * outside < _DENSER * (kept + 1) * inside:
        return []
    return [
        f"the masks hide {hidden:,} variants in {inside:,} bases, and leave only {kept:,} in the "
        f"other {outside:,}, so they may be the wrong way round: {SWAPPED_MASKS}"
    ]


def reference_warnings(layout: Layout, ancestral: str | Path, label: str) -> list[str]:
    if ancestral != "ref" or not layout.provisional:
        return []
    return [
        f"{label} marks REF as provisional (PR) in {layout.provisional:,} records, as PLINK does "
        "where it only knows the commoner allele, and --ancestral ref takes it for the ancestral "
        "one; unless you set REF yourself, give --ancestral unknown, or a FASTA file"
    ]
