"""A lone chain is judged too."""

import numpy as np

from bayes_rel.inference._compat import convergence
from bayes_rel.inference.mcmc.trace import MOST_R_HAT


def test_r_hat_tells_a_drifting_chain_from_a_settled_one(capfd):
    settled = np.random.default_rng(1).normal(size=(1, 4001))
    drifting = settled + np.linspace(0, 2, 4001)
    assert convergence(settled)[0] < MOST_R_HAT < convergence(drifting)[0]
    assert capfd.readouterr().err == ""
