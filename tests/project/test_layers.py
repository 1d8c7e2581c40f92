"""Imports run one way, and each library stays in its layer."""

import ast
import subprocess
import sys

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
    for_types = [
        node for node in tree.body if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
    ]
    tree.body = [node for node in tree.body if node not in for_types]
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


def test_help_imports_nothing_heavy():
    script = "import sys, tonestream.cli as c; c.build_parser(); print(*{'numpy', 'av', 'rich'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
        == "\n"
    )
