"""The examples in the docs run as they stand.

A page's sh and python blocks run in order, in a folder that holds a simulated `drive`. A console block needs hardware,
a network or the user's own files, so its commands are only parsed.
"""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from nav.app.cli import application
from nav.simulation import simulate
from tests.public_api import MODULES

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    return [(language, text) for language, text in found if language in languages]


def pages_with(*languages):
    return pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, *languages)], ids=lambda page: page.name)


@pytest.fixture(scope="module")
def drive():
    return simulate("demo", {"duration_s": 40})


@pages_with("sh", "python")
def test_examples(page, drive, tmp_path):
    drive.write(tmp_path / "drive")
    script = ["import subprocess"]
    for language, text in blocks(page, "sh", "python"):
        script.append(text if language == "python" else f"subprocess.run(['bash', '-e', '-c', {text!r}], check=True)")
    (tmp_path / "example.py").write_text("\n".join(script))
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run([sys.executable, "example.py"], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pages_with("console")
def test_the_other_commands_parse(page):
    lines = "".join(text for _, text in blocks(page, "console")).replace("\\\n", " ").splitlines()
    for line in lines:
        words = shlex.split(re.split(r" [|>&]", line)[0], comments=True)
        for at in (i for i, word in enumerate(words) if Path(word).name == "lanefix"):
            command, *_ = application().parse_args(words[at + 1 :], exit_on_error=False, print_error=False)
            assert command.__name__ == words[at + 1]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\((?!https?:)([^)]+)", page.read_text())):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("path", [*PAGES, *sorted(ROOT.glob("notebooks/*.ipynb"))], ids=lambda path: path.name)
def test_only_public_names_are_shown(path):
    for module, names in re.findall(r"from ((?:nav|sensors)[\w.]*) import ([\w, ]+)", path.read_text()):
        imported = __import__(module, fromlist=["__all__"])
        for name in re.findall(r"\w+", names):
            assert name in getattr(imported, "__all__", ()) or f"{module}.{name}" in MODULES, f"{module}.{name}"
