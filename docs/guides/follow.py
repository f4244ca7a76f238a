"""Follow the guides as a reader would. Run it to write their output and pictures afresh."""

import io
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[2]
GUIDES = sorted(Path(__file__).parent.glob("*.md"))
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.S | re.M)


def followed(page: Path, folder: Path) -> str:
    """The page with the output that its commands and code give in this folder."""
    for part in ("data", "models/trip_system", "bayes_rel/study/example_files"):
        shutil.copytree(ROOT / part, folder / part, dirs_exist_ok=True)
    names: dict[str, Any] = {}
    printed = io.StringIO()

    def run(block: re.Match[str]) -> str:
        language, body = block.groups()
        if language == "toml":
            Path("study.toml").write_text(body, encoding="utf-8")
        elif language == "console":
            body = _with_output(body)
        elif language == "python":
            printed.truncate(printed.seek(0))
            with redirect_stdout(printed):
                exec(body, names)
        else:
            body = printed.getvalue()
        return f"```{language}\n" + re.sub(r" +\n", "\n", body.rstrip() + "\n") + "```"

    with chdir(folder):
        return BLOCK.sub(run, page.read_text(encoding="utf-8"))


def _with_output(block: str) -> str:
    """Warnings are shown, and so is a refusal, in which `check` advises. Progress is not."""
    typed = re.match(r"(?:.*\\\n)*.*\n", block)[0]
    arguments = shlex.split(typed.replace("\\\n", " "))[2:]
    command = [sys.executable, "-P", "-m", "bayes_rel", *arguments]
    done = subprocess.run(command, capture_output=True, encoding="utf-8")
    warnings = "".join(re.findall(r"^(?:Warning|Note)[:,] .*\n", done.stderr, re.M))
    answer, label, report = done.stdout.partition("Report: ")
    return typed + (done.stderr if done.returncode else answer + warnings + label + report)


def _photograph(report: Path) -> None:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1000, "height": 1250})
        page.goto(report.as_uri())
        page.screenshot(path=ROOT / "docs/pictures/report.png")


if __name__ == "__main__":
    for guide in GUIDES:
        with tempfile.TemporaryDirectory() as scratch:
            guide.write_text(followed(guide, Path(scratch)), encoding="utf-8")
            for picture in Path(scratch).glob("*.png"):
                shutil.copy(picture, ROOT / "docs/pictures")
            if (report := Path(scratch, "out/report.html")).exists():
                _photograph(report)
