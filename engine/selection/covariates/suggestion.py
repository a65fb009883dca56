"""``suggest_covariates``: from the inputs of a study to a formula, with an account of every column."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ParamSpec

import numpy as np
import pandas as pd

from engine.data.study import Study
from engine.errors import InputError, counted
from engine.loading.load import load_study
from engine.messages import Message, note
from engine.notebook import summary_html
from engine.parallel.runner import Runner, running
from engine.readers.sources import Source
from engine.selection.covariates.columns import Reason, list_columns
from engine.selection.covariates.criterion import Score, criterion_for
from engine.selection.covariates.screening import Candidate, lightened, refusal, screen, with_terms
from engine.selection.covariates.search import Search, Selection

Inputs = ParamSpec("Inputs")

_COLUMNS = ["column", "term", "status", "bic_change", "within", "between", "reason"]
_NEGLIGIBLE_BETWEEN = 0.01
"""Under this share of the variance within areas, that between them is too small to take shares of."""


@dataclass(frozen=True, eq=False, repr=False)
class Suggestion:
    """A suggested formula, and what became of each column.

    Attributes
    ----------
    formula : str
        The given formula with the chosen terms. ``load_study`` accepts it with the same inputs.
    table : DataFrame
        One row a column: its ``term``, its ``status`` (``"chosen"``, or a code for why not) and the ``reason`` in
        words. ``bic_change`` is negative where the term helps. ``within`` and ``between`` are the shares of the given
        formula's variances, within and between areas, that it explains. A chosen term is measured against those above
        it, and any other against the suggested formula.
    messages : tuple of Message
        How the models were compared, and every repair and caution from loading the suggested formula.
    """

    formula: str
    table: pd.DataFrame
    messages: tuple[Message, ...]

    @property
    def notes(self) -> tuple[str, ...]:
        """The sentences of ``messages``."""
        return tuple(message.text for message in self.messages)

    def __repr__(self) -> str:
        return f"Suggestion({self.formula!r})"

    def _repr_html_(self) -> str:
        return summary_html(f"Suggested: {self.formula}", {}, self.notes, self.table.to_html(index=False, na_rep=""))


def _with_inputs_of(
    loader: Callable[Inputs, Study],
) -> Callable[[Callable[..., Suggestion]], Callable[Inputs, Suggestion]]:
    """Give a function the loader's parameters, for type checkers and for ``help``."""

    def decorate(function: Callable[..., Suggestion]) -> Callable[Inputs, Suggestion]:
        function.__signature__ = inspect.signature(loader).replace(return_annotation="Suggestion")  # type: ignore[attr-defined]
        return function

    return decorate


@_with_inputs_of(load_study)
def suggest_covariates(sample: Source, **inputs: Any) -> Suggestion:
    """Choose covariates from the columns that both tables hold, by the BIC of a model with area effects.

    Parameters
    ----------
    sample : path or DataFrame
        The surveyed units or, with ``variance`` or ``standard_error``, the areas' direct estimates.
    formula : str
        The outcome and any terms to keep, such as ``"income ~ 1"`` or ``"log(income) ~ age"``.
    **inputs
        Every other keyword of ``load_study``, with the meaning that it has there.

    Returns
    -------
    Suggestion
        The ``formula``, a ``table`` of what each column adds or why it is not chosen, and ``notes``.

    Raises
    ------
    InputError
        If the given formula does not load. A fault in any other column is reported in the table.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> random = np.random.default_rng(1)
    >>> census = pd.DataFrame({"county": np.arange(600) % 12, "age": random.uniform(20, 60, 600)})
    >>> census["shoe"] = random.uniform(36, 46, 600)
    >>> survey = census[:120].assign(pay=lambda units: units["age"] + random.normal(0, 5, 120))
    >>> suggest_covariates(survey, population=census, formula="pay ~ 1", area="county")
    Suggestion('pay ~ age')
    """
    return suggest({"sample": sample, **inputs})


def suggest(inputs: Mapping[str, Any], **run: Any) -> Suggestion:
    """Return the suggestion for the arguments of ``load_study``. ``run`` may hold ``progress`` and ``cancel``."""
    with running(**run) as runner:
        base = load_study(**inputs)
        candidates, reasons = _screened(base, inputs, runner.step(0.0, 0.4, "Checking the columns"))
        while True:
            search, selection = _searched(base, candidates, runner.step(0.4, 1.0, "Comparing covariates"))
            formula = with_terms(base.formula, [candidate.term for candidate in selection])
            try:
                study = load_study(**{**inputs, "formula": formula}) if selection else base
                break
            except InputError as error:
                # Columns that load one by one may yet be refused together. The last to enter gives way.
                reasons[selection[-1].column] = refusal(error)
                candidates = [candidate for candidate in candidates if candidate.column not in reasons]
        table = _table(search, selection, reasons)
    return Suggestion(formula, table, (*_about_method(base, search), *study.messages))


def _screened(base: Study, inputs: Mapping[str, Any], runner: Runner) -> tuple[list[Candidate], dict[str, Reason]]:
    columns = list_columns(inputs, base.is_area_level)
    inputs = lightened(inputs, base)
    candidates: list[Candidate] = []
    reasons = {}
    for done, (column, term) in enumerate(columns.items()):
        runner.report(done / len(columns))
        found = term if isinstance(term, Reason) else screen(column, term, base, inputs)
        if isinstance(found, Reason):
            reasons[column] = found
        else:
            candidates += found
    return candidates, reasons


def _searched(base: Study, candidates: list[Candidate], runner: Runner) -> tuple[Search, Selection]:
    """The best scale depends on the covariates, so it is chosen again beside a first selection, for a second search."""
    kept = base.sample.X
    criterion = criterion_for(base, kept)
    search = Search(kept, candidates, criterion, runner.step(0.0, 0.5 if criterion.chooses_scale else 1.0))
    selection = search.run()
    if selection and criterion.chooses_scale:
        search = Search(kept, candidates, criterion_for(base, search.design(selection)), runner.step(0.5, 1.0))
        selection = search.run()
    return search, selection


def _about_method(base: Study, search: Search) -> list[Message]:
    rows = counted(len(base.sample.y), "direct estimate" if base.is_area_level else "sampled unit")
    text = f"Covariates were compared by the BIC of the {search.criterion.model}, on the same {rows}."
    if base.sample.weights is not None:
        text += " The survey weights do not enter it."
    messages = [note("criterion", text), *search.criterion.messages]
    if base.frame is None and base.means is None:
        text = "No frame or area means were given. Check that the chosen columns are known for the population."
        messages.append(note("sample_only", text))
    return messages


def _changes(before: Score, after: Score, base: Score) -> dict[str, float]:
    has_between = base.between > 0 and not base.between < _NEGLIGIBLE_BETWEEN * base.within
    return {
        "bic_change": after.bic - before.bic,
        "within": (before.within - after.within) / base.within,
        "between": (before.between - after.between) / base.between if has_between else np.nan,
    }


def _row(column: str, term: str, reason: Reason) -> dict[str, Any]:
    return {"column": column, "term": term, "status": reason.code, "reason": reason.text}


def _passed_over(search: Search, selection: Selection, candidate: Candidate) -> dict[str, Any]:
    if obstacle := search.obstacle(selection, candidate):
        return _row(candidate.column, candidate.term, obstacle)
    score = search.score((*selection, candidate))
    if np.isinf(score.bic):
        return _row(candidate.column, candidate.term, Reason("not_fitted", "The model cannot be fitted with it."))
    reason = Reason("no_gain", "It adds too little to the chosen terms.")
    return _row(candidate.column, candidate.term, reason) | _changes(search.score(selection), score, search.score(()))


def _table(search: Search, selection: Selection, reasons: Mapping[str, Reason]) -> pd.DataFrame:
    """The kept columns are first, then the chosen in their order of entry, the nearest misses, and the rest."""
    rows = [_row(column, "", reason) for column, reason in reasons.items() if reason.code == "kept"]
    for k, candidate in enumerate(selection):
        text = "Its logarithm fits clearly better than the column itself." if candidate.is_log else ""
        changes = _changes(search.score(selection[:k]), search.score(selection[: k + 1]), search.score(()))
        rows.append(_row(candidate.column, candidate.term, Reason("chosen", text)) | changes)
    chosen = {candidate.column for candidate in selection}
    others = [candidate for candidate in search.candidates if candidate.column not in chosen and not candidate.is_log]
    passed_over = [_passed_over(search, selection, candidate) for candidate in others]
    rows += sorted(passed_over, key=lambda row: row.get("bic_change", np.inf))
    rows += [_row(column, "", reason) for column, reason in reasons.items() if reason.code != "kept"]
    return pd.DataFrame(rows, columns=_COLUMNS)
