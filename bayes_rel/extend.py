"""What a model defined outside the package needs. docs/extending.md has a whole example."""

from bayes_rel.arguments import Range
from bayes_rel.charts import Chart, Series
from bayes_rel.inference.model import Model
from bayes_rel.inference.parameters import Parameter, positive, share
from bayes_rel.models.process import FailureProcess, Law, Wear
from bayes_rel.models.registry import register_model

__all__ = [
    "Chart",
    "FailureProcess",
    "Law",
    "Model",
    "Parameter",
    "Range",
    "Series",
    "Wear",
    "positive",
    "register_model",
    "share",
]
