"""One gate for all the sites of a log."""

from bayes_rel.core.arguments import whole_number
from bayes_rel.core.errors import InputError
from bayes_rel.inference.results.fit import Fit
from bayes_rel.records.outages import sites_of
from bayes_rel.system.nodes.component import Component
from bayes_rel.system.nodes.element import Element
from bayes_rel.system.nodes.gates import And, AtLeast, Gate, Or


def any_site(down: int, *units: Element, name: str | None = None) -> Gate:
    """Down while any one site has so many of its units down.

    Parameters
    ----------
    down : int
        How many. A site with fewer units never counts.
    *units : Component
        Each is a `unit` of a fit whose log has a column `site`, as `for_each_unit` gives them.
    name : str, optional
        With a name, it and each site's gate, "name.site", have outages and importance of their own.

    Returns
    -------
    Gate
        An `Or` of an `AtLeast` for each site.
    """
    by_site: dict[str, list[Element]] = {}
    fits = {x.life for x in units if isinstance(x, Component) and isinstance(x.life, Fit)}
    sites = {id(fit): sites_of(fit.records) for fit in fits if "unit" in fit.records.required}
    for unit in dict.fromkeys(units):
        its = sites.get(id(getattr(unit, "life", None)), {})
        if not (site := its.get(getattr(unit, "unit", None))):
            raise InputError(
                f"any_site: {getattr(unit, 'name', unit)!r} has no site. Give units of a log that "
                "has a column site."
            )
        by_site.setdefault(site, []).append(unit)
    down = whole_number("any_site", down, most=max(map(len, by_site.values()), default=1))
    gates = [
        AtLeast(down, *members, name=name and f"{name}.{site}")
        for site, members in by_site.items()
        if len(members) >= down
    ]
    # An input that the first gate absorbs keeps the small sites' units in the system.
    idle = [unit for members in by_site.values() if len(members) < down for unit in members]
    return Or(*gates, *([And(gates[0], *idle)] if idle else []), name=name)
