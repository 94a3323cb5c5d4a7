"""The steps of training episodes: their records, rewards and observations.

`cells` is one episode's table of contexts and arms, unless a kernel says that it takes them all.
"""

import math
from typing import Any

import numpy as np

from allocgym.envs.training.state import (
    ALLOWED,
    DOUBT,
    FRESHNESS,
    LAST,
    LEAD,
    LEFT,
    LIMIT,
    NOISE,
    OVERALL,
    PENDING,
    UNCERTAINTY,
)
from allocgym.simmodels.support import FloatArray, IntArray
from allocgym.simmodels.support.jit import inlined, lean_kernel

Table = np.ndarray
Record = Any

_ADVANCE = 0.01  # The shaped reward for a sample of an untried arm, which is the most.


@inlined
def _ask(cell: Record, run: Record) -> None:
    run.advance += _ADVANCE * cell.uncertainty / (1 + cell.count * (cell.lead * run.scale) ** 2)
    run.untried -= cell.uncertainty == 1
    cell.pending += 1
    cell.uncertainty = 1 / math.sqrt(1 + cell.count + cell.pending)
    run.spent += 1
    cell.played = run.spent


@inlined
def _hear(cell: Record, run: Record, value: float) -> None:
    """The outcome of a sample that was asked for, or NaN for a dropout."""
    cell.pending -= 1
    if math.isnan(value):
        cell.uncertainty = 1 / math.sqrt(1 + cell.count + cell.pending)
        run.untried += cell.uncertainty == 1
        return
    before = cell.mean
    cell.last = value
    cell.count += 1
    cell.total += value
    if value != before:  # Equal outcomes must show no noise from rounding.
        cell.mean = cell.total / cell.count  # And equal shares of successes must tie.
    if cell.count > 1:
        square = max((value - before) * (value - cell.mean), 0.0)
        cell.squares += square
        cell.sd = math.sqrt(cell.squares / (cell.count - 1))
        run.squares += square
        run.freedom += 1
    run.seen += 1
    surprise = value - run.mean
    run.mean += surprise / run.seen
    run.spread += surprise * (value - run.mean)


@inlined
def _rank(cells: Table, run: Record, context: int) -> None:
    """Bring a context's leads up to date, and its choice. Ties share that equally."""
    best = second = -math.inf
    ties = 0
    arms = cells.shape[1]
    for arm in range(arms):
        mean = cells[context, arm].mean
        ties = ties * (mean <= best) + (mean >= best)
        second = max(second, min(mean, best))
        best = max(best, mean)
    margin = best - second if second > -math.inf else 0.0
    share = 1 / ties
    for arm in range(arms):
        cell = cells[context, arm]
        leads = cell.mean == best
        chosen = share if leads else 0.0
        run.changed |= chosen != cell.chosen
        cell.chosen = chosen
        cell.best = best
        cell.second = second
        cell.lead = margin if leads else cell.mean - best if cell.count > 0 else 0.0


@inlined
def _end_sampling(run: Record, rules: Record) -> None:
    run.choosing = rules.choose
    run.over = not rules.choose
    run.context = 0


@inlined
def _choose(cells: Table, run: Record, action: int, choices: int) -> None:
    """Settle the arm of the context in turn. To stop leaves it to the sample means."""
    if action < choices:
        run.changed = True
        for arm in range(cells.shape[1]):
            cells[run.context, arm].chosen = arm == action % cells.shape[1]
    if run.context + 1 == len(cells):
        run.choosing = False
        run.over = True
    else:
        run.context += 1


@inlined
def _pay(cells: Table, run: Record, rules: Record) -> float:
    """Whichever the schedule, an episode's payments add up to minus its final loss."""
    if rules.shaped and not run.over:
        paid = run.paid
        run.paid = -run.advance
        return paid - run.paid
    if not (run.changed and (rules.dense or run.over)):
        return 0.0
    loss = 0.0
    run.changed = False
    for context in range(len(cells)):
        for arm in range(cells.shape[1]):
            loss += cells[context, arm].chosen * cells[context, arm].cost
    paid = run.paid
    run.paid = loss
    return paid - loss


@inlined
def _clipped(value: float) -> float:
    return min(max(value, -LIMIT), LIMIT)


@inlined
def _show(cells: Table, run: Record, rules: Record, rows: Table) -> None:
    """The unit is the pooled deviation or, until noise has shown, that of all outcomes."""
    contexts, arms = cells.shape
    scale = 0.0
    if run.squares > 0:
        scale = math.sqrt(run.freedom / run.squares)
    elif run.spread > 0:
        scale = math.sqrt((run.seen - 1) / run.spread)
    run.scale = scale
    left = 0.0 if run.choosing or run.over else 1 - run.spent / rules.budget
    first, last = (run.context, run.context + 1) if rules.trial else (0, contexts)
    untried = False
    for context in range(first, last if run.untried else 0):
        for arm in range(arms):
            untried |= cells[context, arm].uncertainty == 1
    for context in range(first, last):
        # A row is allowed if its uncertainty is at least this.
        bar = 2.0 * (context != run.context) if run.choosing else 1.0 * untried
        for arm in range(arms):
            cell = cells[context, arm]
            row = rows[np.uint64((context - first) * arms + arm)]
            lead = cell.lead * scale
            count = cell.count
            uncertainty = cell.uncertainty
            sd = cell.sd
            row[UNCERTAINTY] = uncertainty
            row[LEAD] = _clipped(lead)
            row[DOUBT] = 1 / (1 + count * lead * lead)
            row[NOISE] = min(sd * scale, LIMIT) if count > 1 else 1.0
            row[ALLOWED] = uncertainty >= bar
            row[LEFT] = left
    if rules.restless:
        for arm in range(arms):
            cell = cells[0, arm]
            rows[arm, LAST] = _clipped((cell.last - run.mean) * scale) if cell.count else 0.0
            rows[arm, FRESHNESS] = 1 / (1 + run.spent - cell.played) if cell.count else 0.0
    elif rules.trial or contexts > 1:
        for arm in range(arms):
            total = 0.0
            for context in range(contexts):
                total += cells[context, arm].lead
            overall = _clipped(total * scale / contexts)
            for context in range(last - first):
                rows[context * arms + arm, OVERALL] = overall
            if rules.trial:
                cell = cells[first, arm]
                rows[arm, PENDING] = cell.pending * cell.uncertainty**2


@lean_kernel
def begin(
    cells: Table, runs: Table, rules: Table, which: IntArray, costs: FloatArray, rows: Table
) -> None:
    """Start some of all the episodes afresh. Their first `context` is set already."""
    for place, episode in enumerate(which):
        own = cells[episode]
        run = runs[episode]
        for context in range(own.shape[0]):
            for arm in range(own.shape[1]):
                cell = own[context, arm]
                cell.count = cell.pending = cell.total = cell.squares = cell.lead = 0
                cell.mean = cell.best = cell.second = -math.inf
                cell.uncertainty = 1
                cell.chosen = 1 / own.shape[1]
                cell.cost = costs[place, context, arm]
        run.squares = run.freedom = run.seen = run.mean = run.spread = run.paid = run.spent = 0
        run.advance = 0
        run.choosing = False
        run.over = False
        run.changed = True
        run.untried = own.size
        _show(own, run, rules[0], rows[episode])


@lean_kernel
def follow(
    cells: Table,
    runs: Table,
    all_rules: Table,
    action: int,
    asked: IntArray,
    heard: IntArray,
    values: FloatArray,
    context: int,
    rows: Table,
) -> float:
    """A step of a lone episode whose samples are drawn elsewhere. If it asked for none, it stopped.

    Cells are numbered with the arms changing fastest, and `context` is the next subject's.
    """
    own = cells[0]
    run = runs[0]
    rules = all_rules[0]
    arms = cells.shape[2]
    if run.choosing:
        _choose(own, run, action, rows.shape[1])
    else:
        for cell in asked:
            _ask(own[cell // arms, cell % arms], run)
        for place, cell in enumerate(heard):
            _hear(own[cell // arms, cell % arms], run, values[place])
        for each in range(len(own)):
            _rank(own, run, each)
        run.context = context
        if not len(asked) or run.spent == rules.budget:
            _end_sampling(run, rules)
    _show(own, run, rules, rows[0])
    return _pay(own, run, rules) - rules.price * len(asked)


@inlined
def _outcome(truth: Record, normal: float) -> float:
    return 1.0 * (normal < truth.threshold) if truth.binary else truth.mean + truth.sd * normal


@inlined
def _hear_and_rank(cells: Table, run: Record, context: int, arm: int, value: float) -> None:
    """An arm that stays below the best two changes no lead but its own."""
    cell = cells[context, arm]
    before = cell.mean
    _hear(cell, run, value)
    if max(before, cell.mean) < cell.second and cell.count > 0:
        cell.lead = cell.mean - cell.best
    else:
        _rank(cells, run, context)


@inlined
def _deliver(cells: Table, run: Record, slot: Record) -> None:
    if slot.waits:
        slot.waits = False
        _hear_and_rank(cells, run, slot.context, slot.arm, slot.value)


@lean_kernel
def step_all(
    cells: Table,
    runs: Table,
    all_rules: Table,
    truths: Table,
    queues: Table,
    actions: IntArray,
    normals: FloatArray,
    subjects: Table,
    rows: Table,
    rewards: FloatArray,
    ended: Table,
) -> int:
    """A step of every episode that is not over, with samples drawn from `truths`.

    It returns how many have just `ended`.

    An episode's queue has a slot for each outcome that can be pending. In a trial, `subjects` says
    whether this one drops out, and the context of the next.
    """
    rules = all_rules[0]
    arms = cells.shape[2]
    choices = rows.shape[1]
    count = 0
    for episode in range(len(runs)):
        own = cells[episode]
        run = runs[episode]
        action = actions[episode]
        if run.over:
            continue
        reward = 0.0
        if run.choosing:
            _choose(own, run, action, choices)
        else:
            if action < choices:
                context = run.context if rules.trial else action // arms if action >= arms else 0
                arm = action if rules.trial else action - context * arms
                value = _outcome(truths[episode, context, arm], normals[episode, 0])
                reward = -rules.price
                _ask(own[context, arm], run)
                if rules.trial:
                    slot = queues[episode, run.spent % queues.shape[1]]
                    subject = subjects[episode]
                    slot.context = context
                    slot.arm = arm
                    slot.waits = True
                    slot.value = math.nan if subject.drops_out else value
                    _deliver(own, run, queues[episode, (run.spent + 1) % queues.shape[1]])
                    run.context = subject.context
                else:
                    if rules.restless:
                        reward = value = truths[episode, 0, arm].level
                        for each in range(arms):
                            _move(truths[episode, 0, each], normals[episode, each])
                    _hear_and_rank(own, run, context, arm, value)
            if action == choices or run.spent == rules.budget:
                for place in range(queues.shape[1]):
                    _deliver(own, run, queues[episode, place])
                _end_sampling(run, rules)
        rewards[episode] = reward if rules.restless else reward + _pay(own, run, rules)
        _show(own, run, rules, rows[episode])
        ended[episode] = run.over
        count += run.over
    return count


@inlined
def _move(truth: Record, normal: float) -> None:
    truth.level = truth.mean + truth.ar * (truth.level - truth.mean) + truth.shock * normal
