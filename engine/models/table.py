"""The list of estimators. A new one is a file in this folder and a row here."""

from dataclasses import dataclass
from typing import Literal

_COMMON = ("indicators", "threshold", "mse", "replicates", "seed", "benchmark", "cv_limits", "shortcuts")
_QUANTILE = ("predictor", "huber", "residuals", "crossing", "grid")
_KERNEL = ("bandwidth", "kernel", "adaptive", "guard")
_SPLINE = ("spline", "knots", "basis")


@dataclass(frozen=True)
class Model:
    name: str
    label: str
    """Plain words; ``acronym`` is the technical name."""
    acronym: str
    summary: str
    family: Literal["direct", "mixed", "quantile", "auto"]
    own_options: tuple[str, ...] = ()
    needs: Literal["", "coordinates", "polygons"] = ""

    @property
    def options(self) -> tuple[str, ...]:
        return _COMMON + self.own_options

    @property
    def module(self) -> str:
        """The file that holds this estimator's ``estimate`` function."""
        return f"engine.models.{self.name.replace('-', '_')}"

    @property
    def local(self) -> bool:
        """Whether coefficients vary with location."""
        return self.needs == "coordinates"


_ROWS = (
    Model("direct", "Survey only", "Direct", "Each area's own sample, with no model. Unsampled areas get no figure.",
          "direct"),
    Model("eblup", "Area effects", "EBLUP", "One regression for the whole region, and a random effect for each area.",
          "mixed", ("method",)),
    Model("seblup", "Area effects shared by neighbours", "SEBLUP", "Area effects that are correlated between "
          "neighbours, so unsampled areas borrow from those around them.", "mixed", ("method", "contiguity", "rho"),
          "polygons"),
    Model("npeblup", "Area effects with a smooth trend", "NPEBLUP", "A smooth surface or curve beside the area "
          "effects.", "mixed", ("method", *_SPLINE)),
    Model("gweblup", "Area effects with local slopes", "GWEBLUP", "A mixed model whose intercept and slopes vary "
          "over space.", "mixed", ("method", *_KERNEL, "synthetic", "variances"), "coordinates"),
    Model("mq", "Outlier-resistant", "MQ", "One robust regression, read at each area's own quantile.", "quantile",
          _QUANTILE),
    Model("spatial-mq", "Outlier-resistant, shared by neighbours", "Spatial MQ", "A robust regression whose area "
          "quantiles are smoothed across neighbours.", "quantile", (*_QUANTILE, "method", "contiguity"), "polygons"),
    Model("spline-mq", "Outlier-resistant with a smooth trend", "Spline MQ", "A robust regression with a smooth "
          "surface or curve.", "quantile", (*_QUANTILE, *_SPLINE, "penalty")),
    Model("mqgwr", "Outlier-resistant with local slopes", "MQGWR", "A robust regression whose intercept and slopes "
          "vary over space.", "quantile", (*_QUANTILE, *_KERNEL, "scale"), "coordinates"),
    Model("mqgwr-li", "Outlier-resistant with a local level", "MQGWR-LI", "A robust regression whose intercept "
          "varies over space, with the same slopes everywhere.", "quantile", (*_QUANTILE, *_KERNEL, "scale"),
          "coordinates"),
    Model("auto", "Choose for me", "Auto", "Compares the models by cross-validation and fits the best.", "auto",
          ("predictor", "huber", "method", "contiguity", *_KERNEL)),
)  # fmt: skip

MODELS = {model.name: model for model in _ROWS}
