"""What the geographically weighted models share: a kernel, and a bandwidth chosen by cross-validation."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar
from weakref import WeakKeyDictionary

from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.errors import counted, listing
from engine.messages import Message, marked_areas, shortcut, warning
from engine.models.linear.estimator import Estimator, Tuning
from engine.models.linear.model import LinearModel, TunedRegression
from engine.models.options import OPTIONS, FitOptions
from engine.models.protocol import Model, SurfaceModel, SurfaceRequest
from engine.numerics.bandwidth import BandwidthSelection, LeaveOut, kernel_of, select_bandwidth
from engine.numerics.kernels import Kernel
from engine.numerics.neighbourhoods import cost_factor, truncated
from engine.parallel.runner import Runner

_GLOBAL_REACH = {"gaussian": 4.0, "bisquare": 10.0}
"""Bandwidths, in radii of the sample, from which all units have about the same weight."""
EXACT_UP_TO = 1e8
"""Local fits times the sampled units that each reads, allowing for many covariates."""
_EXACT_SURFACE_UP_TO = 5000
"""Sampled units."""
_FITS_OF_A_SAMPLED_UNIT = 100
"""At worst, one for each order of the grid."""
_TRUNCATED = shortcut(
    "truncated_kernel",
    "Truncated kernel: each local fit leaves out the far units, which together weigh under a seventh of the nearest "
    "one, and errors leave out negligible weights. Set shortcuts to off to use every unit in every fit.",
)
_AT_BOUND = {
    "upper": "The bandwidth search ended on its upper bound: local fits predict no better than one global fit, so the "
    "result is close to that of mq or eblup.",
    "lower": "The bandwidth search ended on its lower bound, below which most local fits have too few units.",
}

_searches: WeakKeyDictionary[ModelData, dict[tuple[Kernel, LeaveOut], BandwidthSelection]] = WeakKeyDictionary()
"""Models that are compared on the same data, and search by the same rule, share one search."""


def kernel_for(options: FitOptions) -> Kernel:
    return kernel_of(options.bandwidth or 1.0, options.kernel, options.adaptive, options.guard)


def surface_kernel(request: SurfaceRequest) -> Kernel:
    kernel = kernel_for(request.options)
    n = len(request.data.y)
    return truncated(kernel, n) if n > _EXACT_SURFACE_UP_TO and request.options.shortcuts != "off" else kernel


def _takes_shortcuts(data: ModelData, options: FitOptions) -> bool:
    n, p = data.sample.X.shape
    work = (_FITS_OF_A_SAMPLED_UNIT * n + len(data.frame)) * n * cost_factor(p)
    return {"auto": work > EXACT_UP_TO, "on": True, "off": False}[options.shortcuts]


class LocalModel(LinearModel, SurfaceModel):
    leave_out: ClassVar[LeaveOut]
    """What the bandwidth search leaves out at a time."""
    global_form: ClassVar[Model]
    """The model that this one becomes as the bandwidth grows."""

    @abstractmethod
    def estimator(self, kernel: Kernel, options: FitOptions) -> Estimator: ...

    def reads_locations(self, study: Study, options: FitOptions) -> bool:
        return True

    def choose_tuning(self, study: Study, data: ModelData, options: FitOptions, runner: Runner) -> Tuning:
        kernel, messages = self._chosen_kernel(data, options, runner.step(0.0, 1.0, "Choosing the bandwidth"))
        return Tuning(self.estimator(kernel, options), {"bandwidth": kernel.bandwidth}, messages)

    def _chosen_kernel(self, data: ModelData, options: FitOptions, runner: Runner) -> tuple[Kernel, list[Message]]:
        kernel = kernel_for(options)
        messages = []
        if _takes_shortcuts(data, options):
            kernel = truncated(kernel, len(data.y))
            messages.append(_TRUNCATED)
        if options.bandwidth is not None:
            return kernel, messages
        searches = _searches.setdefault(data, {})
        if (kernel, self.leave_out) not in searches:
            searches[kernel, self.leave_out] = select_bandwidth(data, kernel, self.leave_out, runner)
        found = searches[kernel, self.leave_out]
        return kernel._replace(bandwidth=found.bandwidth), messages + _about_search(data, found)

    def tune(self, study: Study, data: ModelData, options: FitOptions, runner: Runner) -> TunedRegression:
        tuned = self._tuned(study, data, options, runner)
        if _takes_shortcuts(data, options):
            tuned = replace(tuned, shortcuts=[shortcut(_TRUNCATED.code, "compared with a truncated kernel.")])
        spans_region = tuned.parameters["bandwidth"] > _GLOBAL_REACH[options.kernel] * data.radius
        only_local = set(self.options) - {*self.global_form.options, "kernel", "guard"}
        if spans_region and all(getattr(options, name) == OPTIONS[name].default for name in only_local):
            return replace(tuned, equivalent=self.global_form.name)
        return tuned


def _about_search(data: ModelData, found: BandwidthSelection) -> list[Message]:
    messages = []
    if found.bound:
        messages.append(warning(f"bandwidth_at_{found.bound}_bound", _AT_BOUND[found.bound]))
    if found.first_targets:
        rest = "all" if found.targets == len(data.y) else f"a seeded {found.targets:,}"
        text = (
            f"Bandwidth search: wide bandwidths were ruled out by the errors at a seeded {found.first_targets:,} of "
            f"the sampled units, and the others were scored at {rest}. Set shortcuts to off to score each at all."
        )
        messages.append(shortcut("bandwidth_on_part", text))
    if found.set_aside:
        units = list(found.set_aside)
        text = (
            f"The bandwidth search set aside {counted(len(units), 'sampled unit')} (number "
            f"{listing(data.study_row[units] + 1)}) whose error alone outweighed all that local fits gain. Check for "
            "an extreme covariate. The fit itself uses every unit."
        )
        messages.append(warning("units_set_aside", text, marked_areas(data.areas, data.areas_of(units))))
    return messages
