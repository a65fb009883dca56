"""Forward selection, with a backward check after each step."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from engine.arrays import Floats
from engine.errors import counted, listing
from engine.parallel.runner import Runner
from engine.selection.covariates.columns import Reason
from engine.selection.covariates.criterion import Criterion, Score, orthonormal
from engine.selection.covariates.screening import Candidate

Selection = tuple[Candidate, ...]
"""In the order of entry."""

LOG_MARGIN = 6.0
"""A logarithm must lower the BIC by this much more than its column does: strong evidence (Kass and Raftery 1995)."""
_COLLINEAR_FROM = 0.98
"""The share of a column's variance that the model's other terms explain."""
_ROWS_PER_COEFFICIENT = 5
_MOST_COEFFICIENTS = 100
_TIE = 1e-6
_NOT_FITTED = Score(np.inf, np.nan, np.nan)


class Search:
    """The models that add some candidates to the kept design matrix. Each is fitted once."""

    def __init__(self, kept: Floats, candidates: Sequence[Candidate], criterion: Criterion, runner: Runner) -> None:
        self.kept = kept
        self.candidates = candidates
        self.criterion = criterion
        self.runner = runner
        self._scores: dict[frozenset[Candidate], Score] = {frozenset(): criterion.score(kept)}

    def design(self, selection: Selection) -> Floats:
        return np.hstack([self.kept, *(candidate.X for candidate in selection)])

    def score(self, selection: Selection) -> Score:
        """A model that cannot be fitted has an infinite BIC."""
        key = frozenset(selection)
        if key not in self._scores:
            fits_per_round = max(len(self.candidates), 1)
            self.runner.report(len(self._scores) / (len(self._scores) + 3 * fits_per_round))
            try:
                score = self.criterion.score(self.design(selection))
            except np.linalg.LinAlgError:
                score = _NOT_FITTED
            self._scores[key] = score if np.isfinite(score.bic) else _NOT_FITTED
        return self._scores[key]

    def obstacle(self, selection: Selection, candidate: Candidate) -> Reason | None:
        """Return why a candidate cannot join a selection, whatever it would add."""
        X = self.design(selection)
        most = min(max(len(X) // _ROWS_PER_COEFFICIENT, 2), _MOST_COEFFICIENTS)
        if X.shape[1] + candidate.X.shape[1] > most:
            text = f"With it the model would pass {most} coefficients, the most for {counted(len(X), 'row')}."
            return Reason("too_many_terms", text)
        if not _is_collinear(candidate.X, X[:, 1:]):
            return None
        partners = [
            other.term
            for other in selection
            if not _is_collinear(candidate.X, self.design(_without(selection, other))[:, 1:])
        ]
        return Reason("collinear", f"It all but follows from {listing(partners) or 'the terms in the model'}.")

    def run(self) -> Selection:
        """Add the best column, then drop columns or change their form while that helps. Stop when none enters."""
        selection: Selection = ()
        while (larger := self._best(selection, self._additions(selection))) is not selection:
            selection = larger
            while (revised := self._best(selection, self._revisions(selection))) is not selection:
                selection = revised
        return selection

    def _cost(self, selection: Selection) -> float:
        return self.score(selection).bic + LOG_MARGIN * sum(candidate.is_log for candidate in selection)

    def _best(self, current: Selection, others: Iterable[Selection]) -> Selection:
        """Of selections that tie, the first wins."""
        best = current
        for other in others:
            if self._cost(other) < self._cost(best) - _TIE:
                best = other
        return best

    def _additions(self, selection: Selection) -> Iterable[Selection]:
        used = {candidate.column for candidate in selection}
        for candidate in self.candidates:
            if candidate.column not in used and self.obstacle(selection, candidate) is None:
                yield (*selection, candidate)

    def _revisions(self, selection: Selection) -> Iterable[Selection]:
        for chosen in selection:
            rest = _without(selection, chosen)
            yield rest
            for form in self.candidates:
                if form.column == chosen.column and form is not chosen and self.obstacle(rest, form) is None:
                    yield tuple(form if other is chosen else other for other in selection)


def _without(selection: Selection, candidate: Candidate) -> Selection:
    return tuple(other for other in selection if other is not candidate)


def _is_collinear(columns: Floats, others: Floats) -> bool:
    """Return whether the others explain nearly all of the columns, or any one contrast of them exactly."""
    if not others.shape[1]:
        return False
    correlations = np.linalg.svd(orthonormal(others).T @ orthonormal(columns), compute_uv=False)
    return bool(np.sum(correlations**2) / columns.shape[1] > _COLLINEAR_FROM or correlations[0] > 1 - 1e-8)
