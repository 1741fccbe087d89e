"""The data as the likelihood needs them, and the haplotypes that they stand for."""

from typing import NamedTuple

import numpy as np

from arbores_ts._core.compiling.jit import entry
from arbores_ts._core.compiling.records import record_type

#: `rate` is the mutation rate, and `prior` the weight of each allele at the root. At a `soft` site
#: the calls may be wrong, and it may be listed though it has no mutation. Moves spend little on
#: one whose calls are `unanimous`, as most are in a few individuals from a large panel.
#: `damaged` is the allele that is C beside T or G beside A, or else NULL. By the root's allele,
#: `false_variant` is the weight of one in any individual. `omitted` is for a base in a gap of some
#: haplotypes: the chance that it is left out of the sites if it has no mutation.
SITE = record_type(
    [
        ("position", "i8"),
        ("rate", "f8"),
        ("prior", "f8", (2,)),
        ("false_variant", "f8", (2,)),
        ("omitted", "f8"),
        ("soft", "i2"),
        ("unanimous", "i2"),
        ("damaged", "i4"),
    ]
)
#: The kinds of change: C to T or G to A, the reverse of those, and the rest. A change that is made
#: at random is of each kind with this chance.
DAMAGE, REVERSE, TRANSVERSION = range(3)
EVEN_SPECTRUM = (1 / 6, 1 / 6, 2 / 3)
#: What the input says of one haplotype at one site. `link` is its individual's, and is `pending`
#: if a later link depends on the order reached here. `doubt` is not the input's: the burn-in sets
#: it, from 0 to MOST_DOUBT, to say how much work the phase needs since the heterozygote before.
CALL = record_type([(f, "i1") for f in ("allele", "link", "pending", "doubt")])
MOST_DOUBT = 127
#: What `copy_state` holds of each site and haplotype.
STATE = ("alleles", "orders", "doubts")
#: The other haplotype of a diploid or NULL, the column of `likelihoods`, and whether the
#: individual's phase is in doubt, and whether any of its links depends on another.
#: Then for DAMAGE and for the other kinds: its chance of a miscall over the model's, and its odds
#: of a false variant at a base.
HAPLOTYPE = record_type(
    [
        *[(f, "i8") for f in ("partner", "individual", "unphased", "linked")],
        *[(f, "f8", (2,)) for f in ("miscalls", "false_variants")],
    ]
)
#: The link of a singleton, whose order is relative to the last link's but does not carry on.
FOLLOWS = 3
#: The bits of an order. The call's alleles belong to the haplotypes the other way round; and that
#: differs from the order at the link that this one depends on.
FLIPPED, SWITCHED = 1, 2


class Sites(NamedTuple):
    """Arrays by site and haplotype. If the haplotypes are certain, the last four have no columns.

    Otherwise `genotypes`, `orders` and the doubts are part of the chain's state.
    """

    table: np.ndarray
    #: int8: 0, 1, or MISSING for an allele that nothing bears on, and that is summed over.
    genotypes: np.ndarray
    #: int8, the same for both haplotypes of an individual.
    orders: np.ndarray
    calls: np.ndarray
    #: As in a Problem.
    likelihoods: np.ndarray
    #: By haplotype alone.
    haplotypes: np.ndarray


def certain_sites(table: np.ndarray, genotypes: np.ndarray) -> Sites:
    count = len(table)
    return Sites(
        table,
        genotypes,
        np.empty((count, 0), np.int8),
        np.empty((count, 0), CALL),
        np.empty((count, 0, 3), np.float32),
        np.empty(0, HAPLOTYPE),
    )


def view_sites(sites: Sites, left: int, right: int) -> Sites:
    """The sites in `[left, right)`, in the same memory."""
    first, last = sites.table["position"].searchsorted((left, right))
    return Sites._make([*(array[first:last] for array in sites[:-1]), sites.haplotypes])


def slice_sites(sites: Sites, left: int, right: int) -> Sites:
    """A copy of the sites in `[left, right)`."""
    return Sites._make(array.copy() for array in view_sites(sites, left, right))


def own_state(sites: Sites) -> Sites:
    """The same sites, with a copy of whatever a chain may change."""
    if not len(sites.haplotypes):
        return sites
    changing = (field for field in Sites._fields if field != "likelihoods")
    return sites._replace(**{field: getattr(sites, field).copy() for field in changing})


@entry
def copy_state(sites: Sites) -> np.ndarray:
    """By site, kind of STATE and haplotype. Certain haplotypes need no copy."""
    state = np.empty((len(sites.table), len(STATE), len(sites.haplotypes)), np.int8)
    for site in range(len(state)):
        for leaf in range(state.shape[2]):
            state[site, 0, leaf] = sites.genotypes[site, leaf]
            state[site, 1, leaf] = sites.orders[site, leaf]
            state[site, 2, leaf] = sites.calls[site, leaf].doubt
    return state


@entry
def put_state(sites: Sites, state: np.ndarray) -> None:
    for site in range(len(state)):
        for leaf in range(state.shape[2]):
            sites.genotypes[site, leaf] = state[site, 0, leaf]
            sites.orders[site, leaf] = state[site, 1, leaf]
            sites.calls[site, leaf].doubt = state[site, 2, leaf]
