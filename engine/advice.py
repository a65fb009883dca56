"""``diagnose``: the tests of a study, and the comparison's choice of model, which they explain."""

import threading
from collections.abc import Mapping, Sequence
from typing import Any

from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.diagnostics.checks import Checks, ChecksBuilder
from engine.diagnostics.diagnosis import run_checks
from engine.diagnostics.verdict import Advice, verdict
from engine.errors import InputError
from engine.indicators.names import distributional
from engine.models.family_choice import link_family
from engine.models.options import OPTIONS, FamilyName, FitOptions
from engine.models.protocol import Model
from engine.models.registry import MODELS
from engine.models.requirements import check_options_suit, checked_options, options_taken
from engine.models.scale_choice import in_words, on_chosen_scale
from engine.parallel.runner import Progress, Runner, running
from engine.selection.choices import AUTO
from engine.selection.decision import best_model

_SETTINGS_OF_THE_RUN = ("seed", "shortcuts")
"""They are no part of the advice, so that a caller can give them to ``fit`` beside it."""


def diagnose(
    study: Study,
    *,
    indicators: Sequence[str] | str | None = None,
    threshold: float | str | None = None,
    family: FamilyName | None = None,
    bandwidth: float | None = None,
    kernel: str | None = "gaussian",
    contiguity: str | None = "rook",
    seed: int | None = 0,
    shortcuts: str | None = "auto",
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
) -> Checks:
    """Test for spatial pattern, check residuals and covariates, and advise on the model.

    The tests explain, and the comparison of models decides: the advice is what ``fit(study, "auto")`` fits.

    Parameters
    ----------
    study : Study
        From ``load_study``. A sample alone will do, and so will a table of direct estimates.
    indicators, threshold, family
        As for ``fit``. The advice serves these figures.
    bandwidth : float, optional
        Replaces the tests' cross-validated search. Both stationarity tests are then made at it alone.
    kernel : {"gaussian", "bisquare"}
        The kernel of the tests' local regressions.
    contiguity : {"rook", "queen"}
        Whether neighbours must share a border, or only a point.
    seed : int
        Seeds the permutations, the simulated samples and the folds.
    shortcuts : {"auto", "on", "off"}
        Whether the work may be approximated for speed. ``"auto"`` allows it for large samples.
    progress : callable, optional
        Called with the share of the work that is done and the name of the step.
    cancel : threading.Event, optional
        Setting it stops the work with ``Cancelled``.
    threads : int, optional
        The default is all cores. Results do not depend on it.
    scheduler : str, optional
        The address of a dask scheduler, to use other machines.

    Returns
    -------
    Checks
        The tests, the tables behind their plots, the verdict and the advised model. A check that cannot be made is
        None, and a warning says why.

    Raises
    ------
    InputError
        If an argument has the wrong type or value.

    Examples
    --------
    >>> study = engine.load_study("survey.csv", population="census.csv", formula="income ~ age", area="district")
    >>> checks = engine.diagnose(study)
    >>> print(*checks.verdict)
    >>> result = engine.fit(study, checks.advised, **checks.advised_options)
    """
    if not isinstance(study, Study):
        raise InputError(f"diagnose needs a Study, not a {type(study).__name__}. Make one with load_study.")
    wanted = {"indicators": indicators, "threshold": threshold, "family": family}
    for_auto = _stated(wanted | {"contiguity": contiguity, "seed": seed, "shortcuts": shortcuts})
    for_tests = for_auto | _stated({"bandwidth": bandwidth, "kernel": kernel})
    options = FitOptions(**{name: OPTIONS[name].checked(value) for name, value in for_tests.items()})
    check_options_suit(study, options)
    with running(threads=threads, scheduler=scheduler, progress=progress, cancel=cancel) as runner:
        checks = run_checks(study, options, runner.step(0.0, 0.3))
        advice = _advice(study, for_auto, checks, runner.step(0.3, 1.0, "Comparing the models"))
        runner.report(1.0)
    return checks.build(advice.model.name, advice.options, verdict(study, checks, advice))


def _stated(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _advice(study: Study, given: Mapping[str, Any], checks: ChecksBuilder, runner: Runner) -> Advice:
    """Return what ``auto`` would fit, and add its comparison to the checks."""
    try:
        decision = best_model(study, given, runner)
    except InputError as error:
        checks.warn("models_not_compared", f"The models are not compared. {error}")
        model = _simplest_model(study, given, checks)
        return Advice(model=model, options=_changes(model, given))

    checks.tables["comparison"] = decision.comparison.table()
    checks.messages += [message for message in decision.messages if message.severity == "shortcut"]
    model = decision.model
    options = dict(decision.options)
    scale = None
    if options.get("transform") == "auto" and not model.offers.own_scale:
        scale = _scale_in_use(study, model, options)
        options["transform"] = "auto" if scale else "none"
    return Advice(
        model=model,
        options=_changes(model, options | {name: given[name] for name in ("threshold",) if name in given}),
        comparison=checks.tables["comparison"],
        scale=scale,
        scale_harm=decision.comparison.scores[model.name].scale_harm,
    )


def _scale_in_use(study: Study, model: Model, options: Mapping[str, Any]) -> str | None:
    """Return in words the scale that ``transform="auto"`` gives this model, or None if it would change nothing."""
    if study.log_outcome or not model.needs.units or link_family(study, model, options_taken(model, options)):
        return None
    scale = on_chosen_scale(study, ModelData.of(study, with_frame=False), "auto")[0].transform
    return None if scale.is_linear else in_words(scale, study.outcome)


def _changes(model: Model, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return, as JSON values, those of the model's options that differ from its defaults."""
    defaults = checked_options(model, {})
    checked = options_taken(model, given)
    changes = {}
    for name in model.options:
        value = getattr(checked, name)
        if name not in _SETTINGS_OF_THE_RUN and value != getattr(defaults, name):
            changes[name] = list(value) if isinstance(value, tuple) else given[name]
    return changes


def _simplest_model(study: Study, given: Mapping[str, Any], checks: ChecksBuilder) -> Model:
    """Return the first listed model that suits. It has a regression only if the checks could fit one."""
    wants_distribution = distributional(checked_options(AUTO, given).indicators)
    suitable = [
        model
        for model in MODELS.values()
        if model.unmet_requirement(study) is None and not (wants_distribution and model.why_no_distributions(study))
    ]
    if not suitable:
        raise InputError(f"No model gives these figures {AUTO.why_no_distributions(study)}")
    regressions = [model for model in suitable if model.offers.borrowed_strength and checks.has_regression]
    return (regressions or suitable)[0]
