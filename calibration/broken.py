"""Likelihoods with a deliberate mistake. A check that passes them proves nothing."""

from dataclasses import replace
from functools import partial
from typing import Any

import bayes_rel as br
from calibration.families import FAMILIES


class RhoTooSmall(br.VirtualAge):
    """Repairs remove a fifth less age than `rho` says: a bias."""

    def log_terms(self, xp: Any, data: Any, p: Any) -> Any:
        return super().log_terms(xp, data, {**p, "rho": 0.8 * p["rho"]})


class CountedTwice(br.VirtualAge):
    """Every observation counts twice: the right centre, with too narrow a band."""

    def log_terms(self, xp: Any, data: Any, p: Any) -> Any:
        return 2 * super().log_terms(xp, data, p)


BROKEN = {
    name: replace(FAMILIES["kijima1"], make=partial(model, repair="kijima1"))
    for name, model in {"rho-too-small": RhoTooSmall, "counted-twice": CountedTwice}.items()
}
