"""Put the new thread into the rest, and accept or reject the result."""

import numpy as np

from arbores_ts._core.block import Block, set_nodes, splice
from arbores_ts._core.jit import inline, kernel
from arbores_ts._core.maths import log_excess
from arbores_ts._core.model import Model, age_of
from arbores_ts._core.path import NULL
from arbores_ts._core.rng import accept, uniform
from arbores_ts._core.sites import Sites
from arbores_ts._core.tree import LOOSE, apply, attach, copy_tree, is_silent, root_of
from arbores_ts._moves.thread.emission import place_mutations
from arbores_ts._moves.thread.workspace import (
    EDGE,
    FREE,
    REST,
    SILENT,
    TURNOVER,
    Workspace,
    open_rest,
)


@inline
def _branch_after(work: Workspace, state: int, index: int) -> int:
    """The branch that a state lies on after a step."""
    branch, time = work.states[state].branch, work.states[state].time
    for i in range(work.states[state].birth + 1, index + 1):
        step = work.steps[i]
        if step.kind == REST and not is_silent(step):
            branch = step.sibling if branch == step.dead else branch
            branch = step.born if branch == step.target and time > step.time else branch
    return branch


@kernel
def rebuild(block: Block, sites: Sites, model: Model, work: Workspace, rng: np.ndarray) -> bool:
    """Whether the new thread was accepted. It is followed as the old one is in `extract`."""
    head, window, rest, steps = block.head[0], work.window[0], work.rest, work.steps
    events, mutations = block.spare_events, block.spare_mutations
    ages = open_rest(block, window, rest)
    free, count, written, seen, excess = head.free, 0, 0, 0, 0.0
    branch, node, time, age, first_node = NULL, NULL, 0.0, 0.0, NULL
    for index in range(window.steps):
        step, lineage = steps[index], rest[LOOSE].left
        length = ages + age + max(age, rest[root_of(rest)].age)
        while (
            seen < window.sites and sites.table[window.first_site + seen].position < step.position
        ):
            site, emission, before = (
                sites.table[window.first_site + seen],
                work.emissions[seen],
                written,
            )
            if written + emission.count >= len(mutations):
                head.full = 1
                return False
            written = place_mutations(
                rest,
                work.mutations,
                site,
                emission,
                model.recurrence,
                branch,
                node,
                age,
                mutations,
                written,
                rng,
            )
            if model.recurrence == 0 and written > before:
                excess += log_excess(site.rate * length)
            seen += 1
        if free == 0 or count == len(events):
            head.full = 1
            return False
        event = events[count]
        if index == window.steps - 1:
            if window.end == TURNOVER:
                events[count] = block.events[window.last_event - 1]
                event.dead = node
                event.sibling = branch if event.node == lineage else lineage
                excess += log_excess(event.rate * length)
                count += 1
            break
        outcome = step.outcome
        if step.kind != REST and outcome == NULL:
            continue

        old_branch, old_node = branch, node
        if outcome >= 0:
            state = work.states[outcome]
            branch, node = _branch_after(work, outcome, index), state.node
            time, age = state.time, state.age
            if node == NULL:
                free -= 1
                node = block.free[free]
                if window.adding and index > 0 and outcome != steps[window.steps - 1].atom:
                    time += time * 1e-11 * uniform(rng)
                    age = age_of(model.epochs, time)
        if step.kind == EDGE:
            first_node = node
            if window.start == TURNOVER:
                events[0] = block.events[window.first_event]
                event.target, event.born, event.time, event.age = branch, node, time, age
                count = 1
            continue

        event.position, event.rate, event.exposure = step.position, step.rate, step.exposure
        event.cut, event.time, event.age = step.cut, step.time, step.age
        excess += log_excess(step.rate * length)
        count += 1
        if outcome == SILENT:
            free -= 1
            set_nodes(event, lineage, block.free[free], lineage, lineage, block.free[free])
            event.age = age_of(model.epochs, step.time)
            continue
        if step.kind != REST:
            set_nodes(event, lineage, old_node, old_branch, branch, node)
            event.time, event.age = time, age
            continue

        cut, dead, sibling, target = step.node, step.dead, step.sibling, step.target
        if outcome == NULL:
            cut = node if cut == branch and time < step.cut else cut
            if is_silent(step):
                sibling = target = cut
            else:
                branch = sibling if branch == dead else branch
                sibling = node if old_branch == sibling else sibling
                if target == branch and time > step.time:
                    branch = step.born
                elif target == branch:
                    target = node
            set_nodes(event, cut, dead, sibling, target, step.born)
        elif work.states[outcome].stranded != NULL:
            if is_silent(step):
                target = lineage
            elif target == sibling and step.time > time:
                target = dead
            set_nodes(event, cut, old_node, lineage, target, step.born)
        else:
            if is_silent(step):
                set_nodes(event, cut, old_node, lineage, lineage, node)
            else:
                target = sibling if dead == lineage else lineage
                sibling = old_node if old_branch == sibling else sibling
                set_nodes(event, cut, dead, sibling, target, node)
            event.time, event.age = time, age
        ages += step.age - step.dead_age
        apply(rest, step)

    # The weights took events and mutations to be Poisson; this is all that they left out.
    if not (window.adding or accept(rng, excess - window.excess)):
        return False
    if head.events + count - (window.last_event - window.first_event) > len(events):
        head.full = 1
    if head.mutations + written - (window.last_mutation - window.first_mutation) > len(mutations):
        head.full = 1
    if head.full:
        return False
    first, last = window.first_event, window.last_event
    head.events = splice(block.events, head.events, first, last, events, count)
    head.mutations = splice(
        block.mutations,
        head.mutations,
        window.first_mutation,
        window.last_mutation,
        mutations,
        written,
    )
    for i in range(window.sites):
        block.root_alleles[window.first_site + i] = work.emissions[i].new_root_allele
    for i in range(window.retired):
        block.free[free + i] = work.retired[i]
    head.free = free + window.retired
    if window.start == FREE:
        state = work.states[steps[0].outcome]
        open_rest(block, window, rest)
        attach(rest, window.lineage, state.branch, first_node, state.time, state.age)
        copy_tree(rest, block.first, block.order)
        copy_tree(rest, block.tree, block.order)
    return True
