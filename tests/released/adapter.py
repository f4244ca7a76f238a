"""The one place where these tests reach below the public names, so that private files can move."""

import typer.main

from bayes_rel import cli
from bayes_rel.inference.saving import _PLAIN_FORMAT
from bayes_rel.models.registry import MODELS
from bayes_rel.report.results import Fitted, Results
from bayes_rel.spec.keys import (
    KIND_KEYS,
    NAMED_SECTIONS,
    POLICIES,
    SINGLE_SECTIONS,
    keys_in,
    reader_keys,
)
from bayes_rel.study.study import Study
from bayes_rel.system.nodes.repairs import further_parameters

SAVED_FORMAT = _PLAIN_FORMAT
# Public functions return these, though their names are not public.
RETURNED = {"(Results)": Results, "(Fitted)": Fitted}


def study_keys():
    """The keys of each table of a study."""
    plain = [section for section in (*NAMED_SECTIONS, *SINGLE_SECTIONS) if section not in KIND_KEYS]
    keys = {f"[{section}]": list(keys_in(section)) for section in plain}
    # Other tests register effects.
    keys["[components]"] = [key for key in keys["[components]"] if key not in further_parameters()]
    for name, entry in MODELS.items():
        keys[f"[fits] {name}"] = sorted({*entry.options, *reader_keys(name)})
    return keys | {f"[decisions] {name}": list(keys_in("decisions", name)) for name in POLICIES}


def command_flags():
    return {
        f"bayes-rel {name}": [flag for one in command.params for flag in one.opts if flag[0] == "-"]
        for name, command in typer.main.get_command(cli.app).commands.items()
    }


def study_outline(path):
    """The components of a study's system, and the names of its decisions."""
    study = Study.read(path)
    return study.outline.system.components, list(study.document.named("decisions"))
