"""Imports run one way, and each library stays in its layer."""

import ast
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter

import pytest

from tests.support.data import PROJECT

LAYERS = ("kernels", "operators", "stream", "tonestream")
LIBRARIES = {
    "numba": "kernels",
    "llvmlite": "kernels",
    "cupy": "kernels",
    "av": "stream",
    "OpenImageIO": "stream",
}


def _imports(path):
    """Absolute names of what a module imports when it runs."""
    parts = path.relative_to(PROJECT).parts[:-1]
    package = parts if parts[0] == "tonestream" else ("tonestream", *parts)
    tree = ast.parse(path.read_text())
    for node in ast.walk(tree):
        if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
            node.body = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            yield from (
                [*base, *filter(None, (node.module or "").split(".")), alias.name] for alias in node.names
            )


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_below_it(layer):
    wrong = []
    for path in (PROJECT / layer).rglob("*.py"):
        for name in _imports(path):
            if name[0] == "tonestream":
                is_right = LAYERS.index(name[1] if name[1] in LAYERS else "tonestream") <= LAYERS.index(layer)
            else:
                is_right = LIBRARIES.get(name[0], layer) == layer
            wrong += [] if is_right else [f"{path.relative_to(PROJECT)}: {'.'.join(name)}"]
    assert wrong == []


def _module(path):
    parts = path.relative_to(PROJECT).with_suffix("").parts
    return ".".join(parts if parts[0] == "tonestream" else ("tonestream", *parts)).removesuffix(".__init__")


def test_no_imports_run_in_a_circle_however_late_they_come():
    paths = {_module(path): path for layer in LAYERS for path in (PROJECT / layer).rglob("*.py")}
    needs = {
        module: {".".join(name if ".".join(name) in paths else name[:-1]) for name in _imports(path)}
        & paths.keys()
        for module, path in paths.items()
    }
    assert "tonestream.kernels.cuda.backend" in needs["tonestream.kernels.choice"]  # A late one.
    TopologicalSorter(needs).prepare()


def test_the_folders_of_stream_import_only_those_below_them():
    ranks = {"video": 1, "stills": 1, "jobs": 2, "live": 3}
    wrong = [
        f"{path.relative_to(PROJECT)}: {'.'.join(name)}"
        for path in (PROJECT / "stream").rglob("*.py")
        for folder in [path.relative_to(PROJECT).parts[1]]
        for name in _imports(path)
        if name[:2] == ["tonestream", "stream"]
        and name[2] != folder
        and ranks.get(name[2], -1) >= ranks.get(folder, 0)
    ]
    assert wrong == []


def test_no_folder_is_crowded():
    modules = Counter(path.parent for top in (*LAYERS, "tests") for path in (PROJECT / top).rglob("[!_]*.py"))
    assert {folder: count for folder, count in modules.items() if count > 20} == {}


def test_help_imports_nothing_heavy():
    script = "import sys, tonestream.cli as c; c.build_parser(); print(*{'numpy', 'av', 'rich'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
        == "\n"
    )
