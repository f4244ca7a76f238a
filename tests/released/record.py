"""What this release offers, for later releases to be held to.

`python -m tests.released.record` adds what is new. It never changes what is recorded already.
"""

import inspect
import json
import warnings
from pathlib import Path

import typer.main

import bayes_rel as br
from bayes_rel import cli, extend
from bayes_rel.arguments import keywords
from bayes_rel.inference.saving import FORMAT
from bayes_rel.models.registry import MODELS
from bayes_rel.report.results import Fitted, Results
from bayes_rel.system.settings import Settings

HERE = Path(__file__).parent
EXTENDING = (HERE.parents[1] / "docs" / "extending.md").read_text(encoding="utf-8")
TIMES = [0.1, 0.5, 1.0]
# The models that are not recorded share a class, and so a format, with one that is.
LEFT_OUT = {"minimal", "renewal", "kijima1", "ara", "brown-proschan", "eem-age"}


def signature(function):
    """Positional arguments in order, then keywords by name. A star marks one that is required."""
    try:
        arguments = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    shown = []
    for place, one in enumerate(one for one in arguments if one.name != "self"):
        where = {one.KEYWORD_ONLY: "", one.VAR_KEYWORD: "**", one.VAR_POSITIONAL: "*"}.get(
            one.kind, f"{place}:"
        )
        required = one.default is one.empty and "*" not in where
        shown.append(f"{where}{'' if '*' in where else one.name}{'!' * required}")
    return shown


def surface():
    """Each public name with its arguments, and the keys and flags of studies and commands."""
    things = {name: getattr(br, name) for name in br.__all__}
    things |= {f"extend.{name}": getattr(extend, name) for name in extend.__all__}
    found = {}
    for name, thing in (things | {"(Results)": Results, "(Fitted)": Fitted}).items():
        built = name[0] != "(" and not any(
            one.endswith("_problem!") or ":_" in one for one in signature(thing)
        )
        found[name] = signature(thing) if built else []
        members = (
            {*dir(thing), *getattr(thing, "__dataclass_fields__", ())}
            if isinstance(thing, type)
            else ()
        )
        for member in sorted(members):
            if (
                member[0] != "_"
                and not hasattr(Exception, member)
                and not _is_hook(name, thing, member)
            ):
                inner = getattr(thing, member, None)
                found[f"{name}.{member}"] = signature(inner) if callable(inner) else []
    found["[simulation]"] = list(keywords(Settings))
    for name, entry in MODELS.items():
        readers = (key for table in entry.model.tables for key in table.option_names())
        found[f"[fits] {name}"] = sorted({*entry.options, *readers})
    for name, command in typer.main.get_command(cli.app).commands.items():
        found[f"bayes-rel {name}"] = [
            flag for one in command.params for flag in one.opts if flag[0] == "-"
        ]
    return found


def _is_hook(name, thing, member):
    """What a model or a table states for the package's own use is pinned once, on its base."""
    if name.startswith("extend."):
        return name != "extend.Model" or f"`{member}" not in EXTENDING
    own = {"of", "option_names", "fits_headers", "required", "optional", "options"}
    if issubclass(thing, br.Events.__base__):
        return member in own
    offered = {
        "fit",
        "fit_mle",
        "log_likelihood",
        "priors_for",
        "to_pymc",
        "simulate",
        "read",
        "name",
    }
    return (
        issubclass(thing, extend.Model) and hasattr(extend.Model, member) and member not in offered
    )


def predictions(fit, item):
    return {
        "summary": fit.summary().iloc[:, 0].to_dict(),
        "mean": fit.reliability(TIMES, **item).mean.tolist(),
    }


def main():
    from tests.models.cases import CASES, estimate_of, model_of, records_of

    warnings.simplefilter("ignore", br.BayesRelWarning)
    pinned = (
        json.loads((HERE / "surface.json").read_text()) if (HERE / "surface.json").exists() else {}
    )
    for name, arguments in surface().items():
        pinned[name] = list(dict.fromkeys([*pinned.get(name, []), *arguments]))
    lines = (
        f"{json.dumps(name)}: {json.dumps(arguments)}" for name, arguments in sorted(pinned.items())
    )
    (HERE / "surface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")

    for name in sorted(set(CASES) - LEFT_OUT):
        path = HERE / f"fits-format-{FORMAT}" / f"{name}.nc"
        if not path.exists():
            fit = model_of(name).fit(records_of(name), draws=25, tune=200, chains=2, seed=1)
            fit = estimate_of(name) if name == "ari" else fit
            fit.save(path)
            expected = {"item": CASES[name].item, **predictions(fit, CASES[name].item)}
            path.with_suffix(".json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    main()
