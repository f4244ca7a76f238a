"""The one place where these tests reach below the public names, so that private files can move."""

import typer.main

import bayes_rel as br
from bayes_rel import cli
from bayes_rel.core.arguments import keywords
from bayes_rel.inference.saving import FORMAT
from bayes_rel.models.registry import MODELS
from bayes_rel.report.results import Fitted, Results
from bayes_rel.study.decisions import POLICIES
from bayes_rel.study.document import COMPONENT_KEYS
from bayes_rel.study.predictions import PredictionPlan
from bayes_rel.study.study import Study
from bayes_rel.system.settings import Settings

SAVED_FORMAT = FORMAT
# Public functions return these, though their names are not public.
RETURNED = {"(Results)": Results, "(Fitted)": Fitted}


def study_keys():
    """The keys of each table of a study."""
    keys = {"[simulation]": list(keywords(Settings)), "[components]": list(COMPONENT_KEYS)}
    for name, entry in MODELS.items():
        readers = (key for table in entry.model.tables for key in table.option_names())
        keys[f"[fits] {name}"] = sorted({*entry.options, *readers})
    classes = {
        "[standby]": br.Standby,
        "[load_sharing]": br.LoadSharingGroup,
        "[storage]": br.StoredUnit,
        "[common_cause]": br.CommonCause,
        "[spares]": br.SparePool,
        "[overhaul]": br.Overhaul,
        "[predictions]": PredictionPlan,
    } | {f"[decisions] {name}": policy for name, policy in POLICIES.items()}
    for table, kind in classes.items():
        keys[table] = [key for key in keywords(kind) if key not in ("name", "system", "simulation")]
    return keys


def command_flags():
    return {
        f"bayes-rel {name}": [flag for one in command.params for flag in one.opts if flag[0] == "-"]
        for name, command in typer.main.get_command(cli.app).commands.items()
    }


def study_outline(path):
    """The components of a study's system, and the names of its decisions."""
    study = Study.read(path)
    return study.outline.system.components, list(study.document.named("decisions"))
