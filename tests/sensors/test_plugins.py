import pytest

from sensors import plugins
from sensors.errors import InputError


def test_a_dataclass_loads_and_an_edit_takes_effect(tmp_path):
    path = tmp_path / "mine.py"
    for value in (1, 2):
        head = "from __future__ import annotations\nfrom dataclasses import dataclass\n"
        path.write_text(f"{head}@dataclass\nclass Aid:\n    value: int = {value}\n")
        assert plugins.load(f"{path}:Aid").value == value


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (None, "cannot read"),
        ("class Other: pass", "no class Aid; the file defines Other"),
        ("\nclass Aid(:", "line 2: SyntaxError"),
        ("\n\nimport no_such_module", "line 3: ModuleNotFoundError"),
        ("class Aid:\n    def __init__(self, needed): pass\n    def rows(self): pass", "needed"),
        ("class Aid: pass", "lacks the method rows"),
    ],
)
def test_faults_name_their_place(tmp_path, source, message):
    if source is not None:
        (tmp_path / "mine.py").write_text(source)
    with pytest.raises(InputError, match=message):
        plugins.load(f"{tmp_path / 'mine.py'}:Aid", ["rows"])


def test_names():
    assert plugins.is_plugin(r"C:\work\mine.py:Aid")
    with pytest.raises(InputError, match=r"file\.py:Class"):
        plugins.load("mine.py")
