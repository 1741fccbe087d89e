"""The working memory of the thread bridge."""

from typing import Any, NamedTuple

import numpy as np

from arbores_ts._core.compiling.jit import Record, entry, inline, kernel
from arbores_ts._core.compiling.records import record_type
from arbores_ts._core.compiling.simd import BYTES, LANES
from arbores_ts._core.genealogy.block import EDIT_FIELDS, Block
from arbores_ts._core.genealogy.path import NULL
from arbores_ts._core.genealogy.routes import merge_routes
from arbores_ts._core.genealogy.tree import (
    LOOSE,
    TOP,
    detach,
    hang,
    list_nodes,
    new_tree,
    root_of,
    set_node,
    signed_age,
)

# How a window starts or ends. At a FREE end the span does. At a TURNOVER the thread does, by an
# event that changes the number of lineages at the height. A move of both haplotypes of an
# individual may take a thread from a clamped end TO_PARTNER, anywhere on that leaf's branch, and
# the other FROM_PARTNER to the place that the first has left, which is the goal.
CLAMPED, FREE, TURNOVER, TO_PARTNER, FROM_PARTNER = range(5)

# The kinds of step. The thread may be cut at a CANDIDATE. At a FORCED step it is cut under the
# height, which the move cannot change, and only the place where it rejoins is open.
EDGE, REST, CANDIDATE, FORCED = 0, 1, 2, 3

#: A step's outcome is the state that the new thread enters there, or NULL, or this.
SILENT = -2

#: The branch and the node of a haplotype that is not yet in the trees.
NOWHERE = -3

#: The weights underflow for nodes whose hazard is far more than this above the height's, so windows
#: that hold one are left alone.
MOST_HAZARD = 100.0
#: A workspace has room for each place of the old thread to draw so many routes.
MOST_ROUTES = 4


def _record(integers: str, reals: str, more: list[tuple[str, Any]] | None = None) -> np.dtype:
    fields = [(f, "i8") for f in integers.split()] + [(f, "f8") for f in reals.split()]
    return record_type(fields + (more or []))


#: How densely points and candidates are scattered, and how far those draws have come.
_SCATTER = _record(
    # Among demes, each place on the rest draws so many `routes`.
    "points_drawn cuts_drawn candidate next_site routes",
    # Both have `spread` as their shape in the hazard above the height, with these totals and knees.
    # Half the atoms at `atoms` above the height are on offer. For the last two, see GRAIN.
    "points point_knee point_tail cuts cut_knee cut_tail atoms focus every_gap"
    # The integral of `spread` for the cuts. Sites closer than `spacing`, which is `crowding` times
    # the block's mean, get `crowded_cuts` more candidates for each base that they lack.
    " cut_integral crowding spacing crowded_cuts budget",
)
#: What `extract` finds of the old thread: where it lies in the block's arrays, and the steps and
#: nodes that it uses. An excess is the log of a thread's exact density over the Poisson one.
#: Among demes a thread also has a `route`, which is the one that it has reached, and an `error`.
_OLD = _record("last_event first_mutation last_mutation steps retired route", "excess error")
#: What both threads share: the block's sites, and how much of the workspace's arrays is in use.
#: `ages` sums the rest's, from `first_ages` on. Among demes: the height's `slice`, a bit for each
#: label with which the thread `starts` there, and whether its last route `must_match`. A
#: window `ends_at_event` if its last gap has one that is not the thread's to change.
_POOL = _record(
    "first_site sites kept steps nodes states slice starts must_match ends_at_event",
    "first_ages ages",
)
#: The forward pass. With a partner, `log_scale` is what it has taken out of the weights. Among
#: demes it has the `empty` periods, and the `genetic` position up to which states have credit.
_LIVE = _record("width vacant upper cells empty", "exposure log_scale genetic")
#: What `rebuild` has made so far, the top of the stack of free nodes, and the first join.
_NEW = _record(
    "events sites mutations free branch node route first_route", "time hazard excess error"
)
#: The task, which the caller sets, and a part for each stage. When `adding`, the lineage is a
#: haplotype not yet in the trees; if its end is clamped, the goal names the branch and time, and
#: the candidates end in one at `last_cut`. If the thread has a `partner`, else NULL, two forward
#: passes must meet the same pool. `hazard` is that of the height.
WINDOW = _record(
    "left right start end lineage first_event adding last_cut partner goal_target goal_node"
    " goal_route",
    "height hazard goal_branch goal_time",
    [("scatter", _SCATTER), ("old", _OLD), ("pool", _POOL), ("live", _LIVE), ("new", _NEW)],
)

#: An event of the rest, a place where the thread may be cut, or an end of the window.
STEP = _record(
    "kind outcome"
    # Where the old thread's node ends here and is no atom, its branch; else NULL.
    " old_branch"
    # Whether the old thread holds the atom that is born here, and the one that dies here.
    " holds_born holds_dead"
    # An atom that the thread cannot leave links two steps: `until` is the later one, which is
    # `pinned`.
    " until pinned"
    # A list of the states of the atom that is born here, and a list of the states that begin here.
    " atom births"
    # Where a cut keeps the shares before it, followed by what flows into each state and by its
    # ladder. The number of rungs, and the one that the new thread uses.
    " row width rungs rung"
    # Among demes, the routes of the old thread's state `before` an event and `after` it, and the
    # periods that were `empty` up to it.
    " before after empty",
    # For a cut, `hazard` is where the lineage would rejoin its own branch. Its times are not set
    # unless it is FORCED.
    "dead_time dead_hazard old_time old_hazard weight",
    EDIT_FIELDS,
)

#: A site as the thread sees it.
EMISSION = _record(
    # The rest's mutations, `upper` of them on branches that reach above the height.
    "first count upper"
    # The alleles at the rest's root and under the thread, now and with the new thread. `varies`
    # if the one under the thread can be other than the root's. `leaf` takes it, unless NULL.
    " root_allele allele new_root_allele new_allele varies leaf",
    # The weights of joining where the allele is the root's or the other one: `keep` with no
    # mutation on the thread, and `change` for each generation in which one can lie. `beyond` is
    # that for the stretch above the rest's root.
    "keep_root keep_other change_root change_other beyond",
)

#: A point on the rest, which begins at step `birth` on `branch`. `node` is its number if it is an
#: atom. `enter` weighs a jump into it, and `leave` is 0 if the thread cannot jump out.
#: A dead atom lists in `stranded` the states that lead to it, each with its `share`. Another state
#: has a `source`: the atom that is handed over at its birth, with a `share` and a `cost`.
#: Among demes a place has a state for each of its routes, which had so many of its `draws`. They
#: are a list of `twin`s, and have the `visit` of the first, their `place`.
STATE = _record(
    "birth branch node next link slot previous stranded source visit route twin place draws",
    "time hazard enter leave share cost",
)

# The rows of `live`, whose columns are slots for the states in play. A state's forward weight is
# MASS * exp(-COST). HAZARD is that of its time, and MET what the thread meets in the rest on its
# way there. SAME is scratch space, for a site or a draw. Only among demes are there the last three
# rows: the bits of a state's route, its time on the clock, and its silent length.
TIME, HAZARD, MET, COST, MASS, ENTER, LEAVE, SAME, ROUTE, CLOCK, CREDIT = range(11)
# The rows of `sets`, which are bit sets of slots at an event of the rest: none, those older than
# its cut and than its new node, the atom that it takes, and those that it ends and begins.
EMPTY, OVER_CUT, OVER_JOIN, HANDED, STRANDED, BORN = range(6)
# The rows of `draws`, which hold random numbers that are made a vector at a time: the steps
# between points, and each candidate's distances to the next of each scatter, cut, and wait. The
# last row is the same for all of a window's ladders.
POINT_STEPS, CUT_GAPS, CROWDED_GAPS, CUT_HEIGHTS, CUT_WAITS, CUT_TURNS = range(6)
# Where the rows of a ladder start, and its size. Each rung has the hazards of a cut and of a
# rejoin; the weights of a jump and of a silent event; and the shares that can be cut, under and
# over the rejoin. Among demes it has the bits of a route, and those in which a state's must agree
# with that for a jump out of it, for one into it, and for a silent event.
CUT, REJOIN, JUMP, SILENCE, NEAR, FAR = range(0, 6 * LANES, LANES)
OFFERED, SOURCE_BITS, TARGET_BITS, SILENT_BITS, LADDER = range(6 * LANES, 11 * LANES, LANES)


class Join(NamedTuple):
    """The `branch` of the rest that a thread joins, and the `node` in which it does."""

    branch: int
    node: int
    time: float
    hazard: float


class Workspace(NamedTuple):
    window: np.ndarray
    rest: np.ndarray
    #: Those of the whole tree at the window's start, parents first.
    nodes: np.ndarray
    steps: np.ndarray
    #: The numbers of the steps that the old genealogy has, and of those that the new one will.
    old_steps: np.ndarray
    new_steps: np.ndarray
    emissions: np.ndarray
    #: The nodes under the rest's mutations.
    mutations: np.ndarray
    #: The old thread's node numbers that a new thread sets free.
    retired: np.ndarray
    states: np.ndarray
    live: np.ndarray
    #: For each slot its latest state, and a stack of the vacant ones.
    occupant: np.ndarray
    vacant: np.ndarray
    #: For each node, the slots on its branch or under it.
    under: np.ndarray
    sets: np.ndarray
    #: For each node, a list of the states that `trace_back` has on its branch. NULL between moves.
    heads: np.ndarray
    rows: np.ndarray
    draws: np.ndarray
    lineages: np.ndarray
    stack: np.ndarray
    #: For each leaf, the sites that it has matched, before and after one; and whether they count.
    matches: np.ndarray
    is_kin: np.ndarray
    #: The block's.
    census: Any


@entry
def new_workspace(block: Block, room: int) -> Workspace:
    leaves, nodes = block.head[0].leaves, len(block.free)
    steps = len(block.events) + 1024 * room
    set_size = (min(16 * leaves, 4 * leaves + 2000) * room // (LANES * BYTES) + 1 + room) * BYTES
    width = set_size * LANES
    work = Workspace(
        np.empty(1, WINDOW),
        new_tree(nodes),
        np.empty(2 * leaves + 1, np.int64),
        np.empty(steps, STEP),
        np.empty(steps, np.int64),
        np.empty(steps, np.int64),
        np.empty(len(block.root_alleles), EMISSION),
        np.empty(len(block.mutations), np.int64),
        np.empty(steps, np.int64),
        np.empty(2 * MOST_ROUTES * steps + width, STATE),
        # An odd stride keeps the rows' caches apart.
        np.empty((ROUTE if block.census is None else CREDIT + 1, width + 72), np.float64),
        np.empty(width, np.int64),
        np.empty(width, np.int64),
        np.empty((nodes, set_size), np.uint8),
        np.zeros((6, set_size), np.uint8),
        np.empty(nodes, np.int64),
        np.empty(800 * width, np.float64),
        np.empty((6, LANES), np.float64),
        np.empty(leaves, np.int64),
        np.empty(leaves + 1, np.int64),
        np.empty((3, leaves), np.int16),
        np.empty(nodes + 2, np.bool_),
        block.census,
    )
    for node in range(nodes):
        work.heads[node] = NULL
    return work


@kernel
def list_first_tree(block: Block, work: Workspace) -> None:
    """Note the nodes of `block.tree`, and the sum of the ages that the rest will start with."""
    window, tree, ages = work.window[0], block.tree, 0.0
    window.pool.nodes = list_nodes(tree, work.nodes)
    for node in work.nodes[: window.pool.nodes]:
        ages += signed_age(tree[node])
    is_new = window.adding and window.start == FREE
    window.pool.first_ages = ages - (
        window.height if is_new else tree[tree[window.lineage].parent].time
    )


@inline
def take_out_thread(slices: Any, tree: np.ndarray, window: Record) -> None:
    """From the tree at the window's start. A new leaf may not be in it yet."""
    if window.adding and window.start == FREE:
        set_node(tree, window.lineage, window.height, window.hazard, NULL, NULL)
        tree[window.lineage].route = 0
    else:
        merge_routes(slices, tree, window.lineage)
        detach(tree, window.lineage)


@kernel
def _open_rest(
    slices: Any, tree: np.ndarray, nodes: np.ndarray, window: Record, rest: np.ndarray
) -> None:
    for node in nodes[: window.pool.nodes]:
        rest[node] = tree[node]
    rest[TOP].left, window.pool.ages = root_of(tree), window.pool.first_ages
    take_out_thread(slices, rest, window)
    hang(rest, window.lineage, LOOSE)


@inline
def open_rest(block: Block, work: Workspace) -> None:
    """Make the rest at the window's start from the whole tree, whose nodes are listed."""
    _open_rest(block.slices, block.tree, work.nodes, work.window[0], work.rest)


@inline
def add_step(window: Record, steps: np.ndarray, kind: int) -> Record:
    step = steps[window.pool.steps]
    window.pool.steps += 1
    step.kind = kind
    step.old_branch = step.until = NULL
    step.holds_born = step.holds_dead = step.pinned = 0
    return step


@inline
def ladder_start(step: Record) -> int:
    """In the workspace's `rows`."""
    return step.row + 2 * step.width


@inline
def tree_length(window: Record, rest: np.ndarray, join: Join) -> float:
    """The root's age counts once more than it does in the sum."""
    return window.pool.ages + join.time + max(join.time, rest[root_of(rest)].time)


@inline
def over_spread(above: float, knee: float, tail: float) -> float:
    """One over `spread`, a shape: flat up to the knee, 1 / x up to the tail, and then 1 / x^2."""
    return (above + knee) * (above + tail) / (tail - knee)


@inline
def spread_ratio(above: float, knee: float, tail: float) -> float:
    """The exponential of the integral of `spread` up to a point, less the whole: it rises to 1."""
    return (above + knee) / (above + tail) if above < np.inf else 1.0


@inline
def spread_inverse(ratio: float, knee: float, tail: float) -> float:
    return (tail * ratio - knee) / (1 - ratio)


@inline
def atom_chance(window: Record, hazard: float) -> float:
    """The probability that an atom is among the states."""
    return window.scatter.atoms / (window.scatter.atoms + hazard - window.hazard)
