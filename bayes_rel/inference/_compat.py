"""Everything that differs between PyMC 5 with ArviZ 0 and PyMC 6 with ArviZ 1."""

import warnings
from collections.abc import Mapping
from typing import Any

from bayes_rel._jit.cache_files import checked_in_libraries
from bayes_rel._jit.cache_folders import provided_for_arviz
from bayes_rel.core.arguments import Floats

with warnings.catch_warnings(), provided_for_arviz(), checked_in_libraries():
    # ArviZ 0.23 announces its successor on import.
    warnings.simplefilter("ignore", FutureWarning)
    import arviz

import xarray
from pytensor.graph.op import Op
from pytensor.tensor.variable import TensorVariable


def inference_data(groups: Mapping[str, xarray.Dataset]) -> Any:
    """What the installed ArviZ takes: an InferenceData, or a DataTree."""
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xarray.DataTree.from_dict(dict(groups))


@checked_in_libraries()
def convergence(chains: Floats) -> tuple[float, float]:
    """Rank-normalised R-hat and bulk effective sample size of draws shaped (chain, draw)."""
    draws = xarray.Dataset({"x": (("chain", "draw"), chains)})
    ess = float(arviz.ess(draws, method="bulk")["x"])
    if len(chains) == 1:
        # ArviZ has no R-hat for a lone chain, but its two halves can still disagree.
        halves = chains[0, chains.shape[1] % 2 :].reshape(2, -1)
        draws = xarray.Dataset({"x": (("chain", "draw"), halves)})
    return float(arviz.rhat(draws)["x"]), ess


@checked_in_libraries()
def leave_one_out(idata: Any) -> tuple[Floats, Floats]:
    """Each observation's PSIS-LOO log predictive density, and its Pareto k."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The caller reports high values of k in its own words.
        result = arviz.loo(idata, pointwise=True)
    points = result.loo_i if arviz.__version__.startswith("0.") else result.elpd_i
    return points.to_numpy(), result.pareto_k.to_numpy()


class DifferentiableOp(Op):
    """An Op that states the gradient of its first output once, whatever PyTensor calls it."""

    def gradients(
        self, inputs: list[TensorVariable], output: TensorVariable, upstream: TensorVariable
    ) -> list[TensorVariable]:
        raise NotImplementedError

    def _pull_back(
        self,
        inputs: list[TensorVariable],
        outputs: list[TensorVariable],
        upstream: list[TensorVariable],
    ) -> list[TensorVariable]:
        return self.gradients(inputs, outputs[0], upstream[0])

    if hasattr(Op, "pullback"):
        pullback = _pull_back
    else:
        L_op = _pull_back
