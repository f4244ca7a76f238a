"""`run_study`, kept apart so that only those who run a study wait for pydantic to load."""

from typing import Any

from bayes_rel.core.errors import warn_caller
from bayes_rel.core.files import PathLike
from bayes_rel.report.results import Results


def run_study(path: PathLike, output: PathLike | None = None, *, scheduler: Any = None) -> Results:
    """Run a study file: its fits, its system and its decisions.

    Parameters
    ----------
    path : str or path
        The study's TOML file.
    output : str or path, optional
        A folder to write the report, results and fits to.
    scheduler : str or dask.distributed.Client, optional
        A Dask cluster, in place of the study's own.

    Returns
    -------
    Results
        All that the study found. Its warnings are also issued as `BayesRelWarning`.

    Raises
    ------
    InputError
        Before any work, if the study has mistakes. Its message lists them all.
    """
    from bayes_rel.study.study import Study

    results = Study.read(path).run(output, scheduler)
    warn_caller(results.warnings)
    return results
