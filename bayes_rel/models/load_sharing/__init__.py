"""Components that share a load."""

# Importing the likelihoods enters them among the model's variants.
from bayes_rel.models.load_sharing import (
    guarantee_time,  # noqa: F401
    stage_lives,  # noqa: F401
)
