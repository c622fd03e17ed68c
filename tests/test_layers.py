"""What the import contracts in pyproject.toml cannot see."""

import ast
import re
from collections import Counter
from pathlib import Path

import pytest

import splitmc

SOURCE = Path(splitmc.__file__).parent
GENERAL = ["files", "linalg", "problems", "samplers", "results", "run", "diagnostics", "reports"]
MODELS = [path.name for path in (SOURCE / "models").iterdir() if (path / "__init__.py").exists()]
WORDS = [*MODELS, "eeg", "tank", "electrode", "conductivity", "cortex", "dipole"]


def model_words(text):
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()
    return re.findall(rf"(?<![a-z])({'|'.join(WORDS)})s?(?![a-z])", spaced)


@pytest.mark.parametrize("layer", GENERAL)
def test_a_general_layer_names_no_model(layer):
    files = [file for file in (SOURCE / layer).rglob("*") if file.suffix in (".py", ".html")]
    assert len(files) > 3
    found = {file.name: words for file in files if (words := model_words(file.read_text("utf-8")))}
    assert found == {}


@pytest.mark.parametrize("text", ['result.model == "eit"', "_MEG_FLAG", "class BigTankView:"])
def test_a_models_name_would_be_found(text):
    assert model_words(text)
    assert not model_words("either a megabyte")


def test_each_class_and_the_format_are_defined_once():
    names = Counter()
    for file in SOURCE.rglob("*.py"):
        text = file.read_text("utf-8")
        names.update(n.name for n in ast.parse(text).body if isinstance(n, ast.ClassDef))
        names.update(re.findall(r"^(FORMAT) =", text, re.M))
    assert names["FORMAT"] == 1
    assert [name for name, count in names.items() if count > 1 and name[0] != "_"] == []
