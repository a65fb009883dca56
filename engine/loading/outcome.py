"""The outcome: an amount, or a yes or no that is coded 1 or 0."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Floats
from engine.errors import InputError, counted, listing
from engine.loading.answers import Answers
from engine.loading.formula import Formula, quoted
from engine.loading.request import Request
from engine.loading.sentinels import missing_with, refuse_sentinels
from engine.loading.units import Units
from engine.loading.values import Column
from engine.readers.missing_codes import ALL_REAL
from engine.readers.read_options import ambiguous, named

_MOST_CODES = 6
"""An unlabelled outcome with more values than this is not suspected of being a yes or no with codes for no answer."""


@dataclass(frozen=True)
class Outcome:
    """A sample's outcome. Missing values are NaN."""

    y: Floats
    answers: Answers | None = None
    event: str | None = None
    """The answer that is coded 1, if the outcome is a yes or no."""

    def in_frame(self, column: Column) -> Floats | None:
        """Return the frame's outcome, coded alike, if it can be. Nothing about it is reported, as no fit uses it."""
        column.table = replace(column.table, read_options=replace(column.table.read_options, messages=[]))
        try:
            return _amounts(column) if self.event is None else self._coded_alike(column)
        except InputError:
            return None

    def _coded_alike(self, column: Column) -> Floats:
        ours = self.answers
        assert ours is not None and self.event is not None
        if not column.labels and column.is_numeric():
            column.labels = ours.column.labels
        theirs = answers_in(column)
        event = theirs.find(self.event)
        known = {theirs.find(answer) for answer in ours.possible()}
        # Beside two answers, a third shows another coding. Beside more, it is a category that was not sampled.
        is_open = event is not None and len(ours.coded.levels) != 2
        unsure = theirs.non_answers()
        others = [level for level in theirs.coded.levels if level in known or (is_open and level not in unsure)]
        return theirs.indicator(event or self.event, others)


def read_outcome(column: Column, request: Request) -> Outcome:
    """Return the sample's outcome, and tell the user which answer is counted if it is a yes or no."""
    read_options = column.table.read_options
    if request.is_area_level or read_options.exposure:
        return Outcome(_amounts(column))
    if read_options.event is not None:
        answers = answers_in(column)
        return _counted(answers, _named_event(answers, read_options.event), "", request.formula)
    return recognised_outcome(column, request.formula)


def recognised_outcome(column: Column, formula: Formula) -> Outcome:
    """Return the outcome as its values suggest, where no event is named."""
    if not column.is_numeric() or column.is_fully_labelled():
        return _of_words(Answers.of_words(column), formula)
    y = _amounts(column)
    distinct = np.unique(y[~np.isnan(y)])
    if not 0 < len(distinct) <= _MOST_CODES or (distinct % 1).any():
        return Outcome(y)
    answers = Answers.of_numbers(column, y)
    if set(distinct) <= {0, 1}:
        return _counted(answers, answers.find("1") or "1", "", formula)
    if len(distinct) - len(answers.non_answers()) == 2:
        _note_scale_kept(answers, "holds only")
    return Outcome(y)


def _amounts(column: Column) -> Floats:
    numbers = column.numbers()
    refuse_sentinels(column, numbers)
    return numbers


def answers_in(column: Column) -> Answers:
    """Return a column's answers, by their numbers if all are numbers."""
    if column.is_numeric() and not column.is_fully_labelled():
        try:
            numbers = column.numbers()
        except InputError:
            return Answers.of_words(column)
        return Answers.of_numbers(column, numbers)
    return Answers.of_words(column)


def _of_words(answers: Answers, formula: Formula) -> Outcome:
    """Return an outcome of text or of labels, for which no event is named."""
    column = answers.column
    levels = answers.coded.levels
    if column.is_numeric() and len(levels) > 2:
        y = _amounts(column)
        _note_scale_kept(answers, "has the labels")
        return Outcome(y)
    if len(levels) <= _MOST_CODES:
        _refuse_non_answers(answers)
    usual = answers.usual_event()
    if usual:
        return _counted(answers, *usual, formula)
    if len(levels) < 2:
        raise InputError(f"{column} must be numeric or a yes or no, but holds only {_quoted(levels)}. Choose another.")
    raise ambiguous(
        f"{column} must be numeric or a yes or no, but holds {counted(len(levels), 'different value')}: "
        f"{_quoted(levels)}. For an amount, write plain numbers.",
        "event",
        "to the value whose proportion is wanted",
    )


def _named_event(answers: Answers, name: str) -> str:
    event = answers.find(name)
    if event is None:
        cause = f"{answers.column} has no value '{name}'."
        raise ambiguous(cause, "event", f"to one of {_quoted(answers.possible())}")
    return event


def _counted(answers: Answers, event: str, reason: str, formula: Formula) -> Outcome:
    """Return the outcome as 1 for the event and 0 for every other answer."""
    column = answers.column
    if formula.log:
        raise InputError(f"{column} is a yes or no, which has no logarithm. Write {quoted(formula.outcome)} ~ ...")
    _refuse_non_answers(answers, event)
    others = [level for level in answers.coded.levels if level != event]
    y = answers.indicator(event, others)
    against = f", against {_quoted(others)}" if others else ""
    advice = "" if column.table.read_options.event is not None else f" To count another, set {named('event')}."
    column.table.read_options.note(
        f"{column} is a yes or no. The figures count '{event}'{f', {reason}' if reason else ''}: "
        f"{int(np.nansum(y)):,} of {counted(int((~np.isnan(y)).sum()), 'row')}{against}.{advice}",
        code="event_counted",
    )
    return Outcome(y, answers, event)


def _refuse_non_answers(answers: Answers, event: str | None = None) -> None:
    """Refuse answers such as "Don't know", which would else be counted as a no."""
    suspects = [answer for answer in answers.non_answers() if answer != event]
    if not suspects:
        return
    column = answers.column
    codes = [value for value, label in column.labels.items() if label in suspects]
    codes += [answer for answer in suspects if answer not in column.labels.values()]
    raise ambiguous(
        f"{column} holds {_quoted(suspects)}, which may mean that there is no answer.",
        "missing",
        f"to {missing_with(column, codes)} to read that as missing, or to {missing_with(column, [ALL_REAL])} to take "
        "it as an answer",
    )


def _note_scale_kept(answers: Answers, verb: str) -> None:
    answers.column.table.read_options.note(
        f"{answers.column} {verb} {_quoted(answers.coded.levels)}, and its numbers were taken as amounts. For the "
        f"proportion that have one of these values, set {named('event')} to it.",
        code="outcome_codes_as_amounts",
    )


def _quoted(answers: tuple[str, ...] | list[str]) -> str:
    return listing(f"'{answer[:40]}'" for answer in answers)


def check_outcome(sample: Units, formula: Formula) -> None:
    """Refuse an amount that is constant, or that has no logarithm where the formula takes one."""
    assert sample.y is not None
    if formula.log:
        _check_logarithm(sample, formula)
    # An event may be so rare, or so common, that a sample shows nothing else.
    may_be_constant = sample.event is not None or (sample.exposure is not None and not sample.y.any())
    if sample.size > 1 and not may_be_constant and np.ptp(sample.y) <= 1e-13 * np.abs(sample.y).max():
        raise InputError(
            f"{sample.name}: the outcome '{formula.outcome}' is constant, {sample.y[0]:g} in every row. Choose another."
        )


def _check_logarithm(sample: Units, formula: Formula) -> None:
    assert sample.y is not None
    count = int((sample.y + formula.log_shift <= 0).sum())
    if not count:
        return
    name = quoted(formula.outcome)
    shift = formula.log_shift
    if shift:
        cause = f"log({name} {'+' if shift > 0 else '-'} {abs(shift):.12g}) needs an outcome above {-shift:.12g}"
        cause += f", but '{formula.outcome}' is not"
    else:
        cause = f"log({name}) needs a positive outcome, but '{formula.outcome}' is zero or negative"
    plainly = f"write {name} ~ ..."
    if sample.variances is None:
        plainly += " and fit with transform (--transform) log-shift or auto, which choose the scale from the data."
    raise InputError(
        f"{cause} in {counted(count, 'row')} of {sample.name}. Write log({name} + c) with a c above "
        f"{0.0 - sample.y.min():.12g}, or {plainly}"
    )
