"""What an install asks for on each system, and the advice on adding to it."""

import json
import re
import tomllib
from importlib import metadata
from types import SimpleNamespace

import pytest
from packaging.requirements import Requirement

from tests.project.test_layers import LAYERS
from tests.support.data import PROJECT
from tonestream.kernels.extras import install_advice

_DECLARED = tomllib.loads((PROJECT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
_NEEDS = {each.name: each for each in map(Requirement, _DECLARED["dependencies"])}


@pytest.mark.parametrize(
    ("system", "machine", "python", "has_wheel"),
    [
        ("linux", "x86_64", "3.11", True),
        ("win32", "AMD64", "3.13", True),
        ("darwin", "arm64", "3.13", True),
        ("linux", "aarch64", "3.13", False),
        ("linux", "x86_64", "3.15", False),
    ],
)
def test_pyamg_is_required_only_where_it_has_a_wheel(system, machine, python, has_wheel):
    environment = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    assert _NEEDS["pyamg"].marker.evaluate(environment) == has_wheel


def test_pyav_is_capped_since_its_releases_break_us():
    assert metadata.version("av") in _NEEDS["av"].specifier
    assert "99" not in _NEEDS["av"].specifier


@pytest.mark.parametrize(
    ("origin", "command"),
    [
        (None, 'pip install ".[raw]"'),
        ({"url": "file:///clone", "dir_info": {}}, 'pip install ".[raw]"'),
        ({"url": "file:///clone", "dir_info": {"editable": True}}, 'pip install -e ".[raw]"'),
        (
            {"url": "https://git.example/t", "vcs_info": {"vcs": "git", "commit_id": "abc"}},
            'pip install "tonestream[raw] @ git+https://git.example/t@abc"',
        ),
    ],
)
def test_an_extra_is_installed_from_where_the_product_came(monkeypatch, origin, command):
    installed = SimpleNamespace(read_text=lambda _: origin and json.dumps(origin))
    monkeypatch.setattr(metadata, "distribution", lambda _: installed)
    assert install_advice("raw").endswith(f"{command}`")


def test_nothing_advises_our_bare_name_which_could_be_a_stranger_s():
    paths = [PROJECT / "README.md", *PROJECT.glob("docs/**/*.md")]
    paths += [path for layer in LAYERS for path in (PROJECT / layer).rglob("*.py")]
    bare = re.compile(r"""pip install ['"]?tonestream(?!\[[^]]*\] @)""")
    assert [path.name for path in paths if bare.search(path.read_text(encoding="utf-8"))] == []
