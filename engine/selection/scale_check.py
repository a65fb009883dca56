"""Holding the scale that the likelihood prefers to what it does for area means.

The likelihood favours the scale on which residuals look normal. That scale may bend a relation that was straight, and
a model that gives each area's own sample full weight then errs by more.
"""

from engine.messages import Message, note

SCALE_REJECTED = "scale_rejected"
_TOLERANCE = 1.15


def tolerance(adds_mean_residual: bool) -> float:
    """Return how many times as much a model may err in cross-validation, and still keep the likelihood's scale.

    A model that shrinks each area's level finds it more surely where errors are normal. Cross-validation does not see
    that gain, and the adjusted predictor has none.
    """
    return 1.0 if adds_mean_residual else _TOLERANCE


def harm(on_scale: tuple[float, float], plain: tuple[float, float]) -> float:
    """Return the larger ratio of two errors: that of sampled areas, and that of all areas."""
    return max(error / max(other, 1e-300) for error, other in zip(on_scale, plain, strict=True))


def about_harm(ratio: float) -> Message:
    text = (
        f"The outcome keeps its own scale. The likelihood prefers another, but in cross-validation this model's area "
        f"means erred {ratio:.2f} times as much on it."
    )
    return note(SCALE_REJECTED, text)
