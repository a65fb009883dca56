"""A mixed model that has a binomial and a Poisson form beside its linear one."""

from engine.data.family import LinkFamily
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.messages import note
from engine.models.family_choice import link_family
from engine.models.informative_weights import with_regression_weights
from engine.models.linear import cautions
from engine.models.linear.estimator import Tuning
from engine.models.linear.model import at_centroids
from engine.models.mixed.fitted import MixedModel
from engine.models.mixed.generalised.fitted import FittedGeneralised
from engine.models.mixed.generalised.regression import GeneralisedRegression
from engine.models.mixed.nested_error import NestedErrorEstimator
from engine.models.options import FitOptions
from engine.models.protocol import FittedModel, Offers, TunedModel
from engine.parallel.runner import Runner


class GeneralisedMixedModel(MixedModel):
    offers = Offers(families=True)

    def _regression(
        self, study: Study, data: ModelData, family: LinkFamily, options: FitOptions, runner: Runner
    ) -> tuple[GeneralisedRegression, Tuning]:
        tuning = self.choose_tuning(study, data, options, runner.step(0.0, 0.05, "Fitting the model"))
        assert isinstance(tuning.estimator, NestedErrorEstimator)
        runner.report(0.05)
        return GeneralisedRegression.of(data, family, tuning.estimator), tuning

    def fit(self, study: Study, options: FitOptions, runner: Runner) -> FittedModel:
        family = link_family(study, self, options)
        if family is None:
            return super().fit(study, options, runner)
        data, messages = with_regression_weights(ModelData.of(study), options)
        regression, tuning = self._regression(study, data, family, options, runner)
        text = f"The outcome is {family.name}, so coefficients and variances are on the {family.link} scale."
        messages += [*tuning.messages, note("link", text)]
        moved = at_centroids(study, data) if self.reads_locations(study, options) else None
        if moved is not None:
            messages.append(cautions.AT_CENTROIDS)
        return FittedGeneralised(
            regression=regression,
            options=options,
            sample_as_frame=moved or data.sample,
            parameters=tuning.parameters,
            messages=messages,
        )

    def tune(self, study: Study, data: ModelData, options: FitOptions, runner: Runner) -> TunedModel:
        family = link_family(study, self, options)
        if family is None:
            return super().tune(study, data, options, runner)
        data, _ = with_regression_weights(data, options)
        return self._regression(study, data, family, options, runner)[0]
