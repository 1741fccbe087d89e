"""Each individual's mean number of ALT alleles."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import numpy as np

from arbores_ts._analysis import variants
from arbores_ts._analysis.samples import individuals
from arbores_ts._errors import InputError
from arbores_ts._problem import NO_ALLELE

if TYPE_CHECKING:
    from arbores_ts._analysis.posterior import Posterior


def dosages(posterior: Posterior, data: str | os.PathLike[str] | None) -> np.ndarray:
    """By site and individual. tskit's allele 0 is each draw's own ancestral state."""
    posterior._require_draws()
    if posterior._is_genome:
        return np.vstack([dosages(part, data) for part in posterior._parts()])
    reference, people = _reference(posterior, data), individuals(posterior[0])
    order = [node for one in people for node in one.nodes]
    starts = np.cumsum([0] + [len(one.nodes) for one in people[:-1]])
    totals = np.zeros((len(reference), len(people)))
    for ts in posterior:
        # A site has two alleles at most, and neither need be REF.
        ancestral = ts.sites_ancestral_state.astype(object) != reference
        derived = np.ones(ts.num_sites, bool)
        is_reference = ts.mutations_derived_state.astype(object) == reference[ts.mutations_site]
        derived[ts.mutations_site[is_reference]] = False
        derived |= ~ancestral  # there, a mutation to REF is one back to allele 0
        is_alt = np.where(ts.genotype_matrix(samples=order), derived[:, None], ancestral[:, None])
        totals += np.add.reduceat(is_alt, starts, axis=1, dtype=np.int32)
    return totals / len(posterior)


def _reference(posterior: Posterior, data: str | os.PathLike[str] | None) -> np.ndarray:
    """Each site's REF. Where the input has none, the allele that is most often ancestral."""
    known, settings = variants.variants(posterior), posterior.settings
    if variants.are_complete(posterior, known):
        stored = np.where(known.ref == "", NO_ALLELE[0], known.ref)  # a base with no record
        lacking = (known.ref == "") & ~np.isin(posterior[0].sites_ancestral_state, NO_ALLELE)
        if lacking.any():  # a contig from an input that has no REF
            stored[lacking] = _usual_ancestral(posterior)[lacking]
        return stored
    is_ancestral = settings.get("ancestral") == "ref" and not settings.get("ancestral_error")
    if is_ancestral or not variants.has_reference(posterior):
        return _usual_ancestral(posterior)
    if not (found := data or variants.find_input(posterior)):
        raise InputError(
            f"the draws of this run do not say which allele is REF, and its input, "
            f"{settings.get('data')}, is not to be found: give it, as dosages(data=...)"
        )
    records = variants.read_records(posterior, os.fspath(found)) or {}
    reference = []
    for x, state in zip(known.position.tolist(), posterior[0].sites_ancestral_state, strict=True):
        listed = records.get(x, NO_ALLELE)
        if state not in (*listed, *NO_ALLELE):
            raise InputError(
                f"{found} has no record with {state} at position {x}, so it is not the input that "
                "was sampled: give that one, as dosages(data=...)"
            )
        reference.append(listed[0])
    return np.array(reference, object)


def _usual_ancestral(posterior: Posterior) -> np.ndarray:
    one = posterior[0].sites_ancestral_state.astype(object)
    other, votes = one.copy(), np.zeros(len(one), np.int64)
    for ts in posterior:
        states = ts.sites_ancestral_state.astype(object)
        differs = states != one
        other[differs] = states[differs]
        votes += differs
    return np.where(2 * votes > len(posterior), other, one)
