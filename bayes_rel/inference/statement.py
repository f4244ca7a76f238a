"""What a model must state, and what it may add."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import Floats, build
from bayes_rel.core.arrays import NUMPY, Array, Namespace, Numbers, ParameterDraws, Point, Values
from bayes_rel.core.charts import Chart
from bayes_rel.core.distributions import Distribution
from bayes_rel.core.errors import InputError
from bayes_rel.core.groups import Grouping
from bayes_rel.core.parameters import Parameter
from bayes_rel.inference.likelihood import Derived, Design, Maximum
from bayes_rel.inference.mle.search import search, search_with_groups
from bayes_rel.inference.problem import Problem
from bayes_rel.inference.results.checks import misfit_warnings
from bayes_rel.inference.results.fit import Fit
from bayes_rel.inference.results.items import Item, Process
from bayes_rel.inference.results.prediction import ForecastSettings, PredictiveSamples
from bayes_rel.records.table import Records

Data = TypeVar("Data")


class Statement(ABC, Generic[Data]):
    """The half of a `Model` that each one writes for itself."""

    # What the default prior of a parameter with an anchor describes.
    anchored_as: ClassVar[str] = "at the covariates' means"

    @property
    @abstractmethod
    def name(self) -> str:
        """Its name in the registry."""

    @abstractmethod
    def prepare(self, records: Any) -> Data:
        """The arrays that the likelihood needs, in a dataclass.

        Under PyMC its floats and numeric arrays become tensors; all else stays as it is.

        Parameters
        ----------
        records : Records
            One of the model's `tables`.
        """

    @abstractmethod
    def parameters(self, data: Data) -> Sequence[Parameter]:
        """The unknowns, with default priors on the data's own scale.

        Parameters
        ----------
        data
            What `prepare` returned.
        """

    @abstractmethod
    def log_terms(self, xp: Namespace, data: Data, p: Values) -> Array:
        """The log-likelihood of each observation, written against the namespace `xp`.

        Parameters
        ----------
        xp, data, p
            NumPy's or PyTensor's functions; what `prepare` returned; the parameters by name.
        """

    @abstractmethod
    def process(self, data: Data, p: ParameterDraws, rng: np.random.Generator) -> Process:
        """How an item fails under each draw in `p`. Further keywords say which item.

        Parameters
        ----------
        data, p, rng
            What `prepare` returned; each parameter's draws; a stream for what is hidden.
        """

    @abstractmethod
    def simulate(self, *args: Any, **parameters: Any) -> Records:
        """Simulated records, for the given parameter values."""

    # What a model may add.

    def processes(self, data: Data, p: ParameterDraws, items: Sequence[Item]) -> list[Process]:
        """`process` for several items. A model whose items share work may do them together."""
        return [build(self.process, item.keywords, data=data, p=p, rng=item.rng) for item in items]

    def future(
        self, data: Data, p: ParameterDraws, settings: ForecastSettings
    ) -> PredictiveSamples:
        """One future of the units in service under each draw, for `predict`."""
        raise InputError(
            f"a {self.name} fit has no units in service whose failures could be counted. Use "
            "reliability, or a system."
        )

    def derived(self, data: Data) -> Sequence[Derived]:
        """Quantities to report beside the parameters, with intervals of the same kind."""
        return ()

    @property
    def sampler(self) -> str:
        """The one that `fit` uses unless it is told otherwise."""
        return "nuts"

    @property
    def maximises(self) -> bool:
        """Whether the point estimate is the likelihood's maximum, and so has intervals."""
        return True

    def covers(self, data: Data) -> str:
        """What the likelihood describes. Only fits that agree on this can be compared."""
        return "the failure times"

    def to_common_measure(self, data: Data) -> Numbers:
        """What to add to each term so that it can be compared with another model's."""
        return 0.0

    def counts(self, data: Data) -> Array | None:
        """How many like observations each term stands for, if not one."""
        return None

    def pointwise(self, data: Data, p: Values) -> Floats:
        """The terms for cross-validation, where they differ from `log_terms`."""
        return self.log_terms(NUMPY, data, p)

    def maximise(self, problem: Problem) -> Maximum:
        return search(problem, problem.starts())

    def find_maximum(self, problem: Problem) -> Maximum:
        return (
            search_with_groups(problem, self.maximise)
            if problem.effects
            else self.maximise(problem)
        )

    def groupings(self, data: Data) -> Sequence[Grouping]:
        """Those of partial pooling, with the group of each of the `log_terms` as their index."""
        return ()

    def separates(self, data: Data) -> bool:
        """Whether each term depends on the effects of its own groups alone."""
        return True

    def design(self, data: Data) -> Design | None:
        """The records as observations that can be simulated again, for predictive samples."""
        return None

    def conjugate(self, problem: Problem) -> Mapping[str, Distribution]:
        """Exact posteriors of any parameters, or stand-ins, that are independent of all others."""
        return {}

    def misfit(self, data: Data, p: Point) -> Sequence[str]:
        """A warning if the data plainly depart from the model at these values."""
        with np.errstate(all="ignore"):
            return misfit_warnings(self.residuals(data, p))

    def doubts(self, data: Data, p: ParameterDraws) -> Sequence[str]:
        """Warnings about reading these draws. An estimate has one."""
        return ()

    def notes(self, data: Data) -> Sequence[str]:
        """What the user should know about how the model treats these data.

        Parameters
        ----------
        data
            What `prepare` returned.
        """
        return ()

    def residuals(self, data: Data, p: Values) -> Floats | None:
        """Time-rescaled residuals: unit exponentials, if the model is right.

        Parameters
        ----------
        data, p
            What `prepare` returned, and one value of each parameter.
        """
        return None

    def charts(self, fit: Fit, data: Data, probability: float) -> Sequence[Chart]:
        """The fit's predictions over a model-free estimate first, then any other plots.

        Parameters
        ----------
        fit, data, probability
            The result; what `prepare` returned; the probability of bands.
        """
        return ()

    def details(self, fit: Fit, data: Data, probability: float) -> Mapping[str, pd.DataFrame]:
        """Further tables of results, by title.

        Parameters
        ----------
        fit, data, probability
            The result; what `prepare` returned; the probability of intervals.
        """
        return {}
