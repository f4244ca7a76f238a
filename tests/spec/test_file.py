"""A study is written back as it was, and a change touches only its own line."""

import codecs
import subprocess
import sys

import pytest

from bayes_rel.spec.file import StudyFile
from tests.support import ROOT

FILES = [
    ROOT / "pyproject.toml",
    *(
        path
        for part in ("bayes_rel", "models", "tests")
        for path in sorted((ROOT / part).rglob("*.toml"))
    ),
]
STUDY = r"""# Pumpenhaus Süd, für die Prüfung der größten Pumpen
title = 'Süd'

[fits.pumps]
data = "logs\tanks\new.csv"   # as Windows gave it
draws  =  1_000   # enough

[gates]
top = { or = [
  "a",  # the first
  "b",
] }

[fits.fans]
columns.time = "age"

[components.a]
life = {dist="weibull", shape=2, scale=9e3}"""


def leaves(value, path=()):
    if isinstance(value, dict | list):
        for step, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, (*path, step))
    else:
        yield path, value


def changed_lines(before, after):
    pairs = zip(before.splitlines(keepends=True), after.splitlines(keepends=True), strict=True)
    return [new for old, new in pairs if old != new]


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_each_file_is_written_back_and_each_value_changes_only_its_line(path, tmp_path):
    file = StudyFile.read(path)
    file.save(tmp_path / "back.toml")
    assert (tmp_path / "back.toml").read_bytes() == path.read_bytes()
    for steps, value in leaves(file.tables):
        assert file.with_value(steps, value).content == path.read_bytes()
        changed = file.with_value(steps, "other")
        assert len(changed_lines(file.content, changed.content)) == 1
        assert dict(leaves(changed.tables)) == dict(leaves(file.tables)) | {steps: "other"}


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf_8"),
        (codecs.BOM_UTF8, "utf_8"),
        (codecs.BOM_UTF16_LE, "utf_16_le"),
        (codecs.BOM_UTF16_BE, "utf_16_be"),
        (b"", "cp1252"),
    ],
)
def test_a_file_keeps_its_encoding_its_endings_and_its_paths(tmp_path, mark, encoding, ending):
    def saved(text):
        return mark + text.replace("\n", ending).encode(encoding)

    (tmp_path / "study.toml").write_bytes(saved(STUDY))
    file = StudyFile.read(tmp_path / "study.toml")
    assert file.tables["fits"]["pumps"]["data"] == "logs/tanks/new.csv"
    assert file.with_value(("title",), "Süd").content == saved(STUDY)
    changed = file.with_value(("fits", "pumps", "draws"), 50)
    assert changed.content == saved(STUDY.replace("1_000", "50"))
    file.with_value(("title",), "펌프").save(tmp_path / "study.toml")
    assert StudyFile.read(tmp_path / "study.toml").tables["title"] == "펌프"


def test_mixed_endings_stay_mixed():
    text = "a = 1\r\nb = 2\nc = 3\r\n\x1a"
    assert StudyFile(text).with_value(("b",), 5).text == text.replace("2", "5")


@pytest.mark.parametrize(
    ("path", "value", "old", "new"),
    [
        (("gates", "top"), {"or": ["a", "c"]}, '"b"', '"c"'),
        (("components", "a", "life", "shape"), 3, "shape=2", "shape=3"),
        (("fits", "pumps", "draws"), None, "draws  =  1_000   # enough\n", ""),
        (("fits", "pumps", "seed"), 4, "# enough\n", "# enough\nseed = 4\n"),
        (("fits", "pumps", "priors", "rho"), 0.5, "# enough\n", "# enough\npriors = {rho = 0.5}\n"),
        (("gates", "x"), {"or": [{"and": ["a"]}]}, "] }\n", '] }\nx = {or = [{and = ["a"]}]}\n'),
        (("simulation", "horizon"), None, "", ""),
    ],
)
def test_values_are_set_added_and_removed_in_place(path, value, old, new):
    assert StudyFile(STUDY).with_value(path, value).text == STUDY.replace(old, new)


def test_a_study_is_built_from_nothing():
    file = StudyFile().with_value(("components", "a", "life"), {"dist": "exponential", "mean": 9})
    file = file.with_value(("components", "b"), {"like": "a"}).with_value(("title",), "New")
    assert file.text.split("\n\n") == [
        'title = "New"',
        '[components.a]\nlife = {dist = "exponential", mean = 9}',
        '[components.b]\nlike = "a"\n',
    ]


def test_the_python_interface_does_not_load_the_specs():
    script = (
        "import sys, bayes_rel as br\n"
        "assert br.run_study and not {'pydantic', 'tomlkit'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, timeout=240)
