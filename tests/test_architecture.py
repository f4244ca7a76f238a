"""Rules of the source that the linters cannot state."""

import ast
import doctest
import inspect
import re

import pytest

import bayes_rel as br
from bayes_rel import extend
from tests.released.record import surface
from tests.support import ROOT

SOURCES = {
    path.relative_to(ROOT / "bayes_rel").as_posix(): ast.parse(path.read_text(encoding="utf-8"))
    for path in sorted((ROOT / "bayes_rel").rglob("*.py"))
}


def test_only_one_folder_knows_the_compiler():
    def imported(tree):
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module

    internal = re.compile(r"numba|llvmlite|nutpie\.|pytensor\.link")
    users = {name for name, tree in SOURCES.items() if any(map(internal.match, imported(tree)))}
    assert users and all(name.startswith("_jit/") for name in users)


def test_no_module_imports_through_the_public_interface():
    """That loads every module, and fails if the importer is the first to be imported."""
    for name, tree in SOURCES.items():
        imports = (node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom))
        assert "bayes_rel" not in {node.module for node in imports}, name


def public_callables():
    for name, arguments in surface().items():
        if not name.startswith(("(", "[", "bayes-rel")):
            thing = br
            for part in name.split("."):
                thing = extend if part == "extend" else getattr(thing, part, None)
            if callable(thing):
                named = [re.sub(r"\d+:|!", "", one) for one in arguments if "*" not in one]
                yield pytest.param(thing, named, id=name)


@pytest.mark.parametrize(("thing", "arguments"), [*public_callables()])
def test_everything_public_has_a_docstring_that_lists_its_parameters(thing, arguments):
    text = inspect.getdoc(thing) or ""
    assert text and not text.startswith(f"{thing.__name__}(")
    headings = re.findall(r"^([\w*, ]+?)(?: :.*)?\n    ", text.partition("Parameters\n--")[2], re.M)
    listed = {name for heading in headings for name in heading.split(", ")}
    assert set(arguments) <= listed


@pytest.mark.parametrize(
    "name", [name for name in br.__all__ if ">>>" in (getattr(br, name).__doc__ or "")]
)
def test_the_examples_in_docstrings_run(name):
    example = doctest.DocTestParser().get_doctest(getattr(br, name).__doc__, {}, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0
