"""The examples in the README and the docs run, and their links lead somewhere."""

import re

import pytest

from bayes_rel.models import registry
from bayes_rel.study.example import write_example
from bayes_rel.study.study import Study
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.name
    )


@pages_with("python")
@pytest.mark.usefixtures("uncompiled")
def test_python_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "MODELS", dict(registry.MODELS))  # A page may register a model.
    for block in blocks(page, "toml"):
        (tmp_path / "study.toml").write_text(block, encoding="utf-8")
    names = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert capsys.readouterr().out


@pages_with("toml")
def test_whole_studies_are_valid(page, tmp_path):
    """A block that begins with a title is a study of the example's data."""
    import tomllib

    write_example(tmp_path)
    for block in blocks(page, "toml"):
        assert tomllib.loads(block)
        if block.startswith("title"):
            (tmp_path / "page.toml").write_text(block, encoding="utf-8")
            assert Study.read(tmp_path / "page.toml").document.title


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\(([^)#:]+)[^):]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
