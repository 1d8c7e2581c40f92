"""How to install an optional part. The project is not on PyPI, where its bare name could be a stranger's."""

import json
from contextlib import suppress


def install_advice(extra: str) -> str:
    """A sentence, without its full stop, whose command installs from where this copy came."""
    from importlib import metadata

    with suppress(ImportError, ValueError, TypeError, KeyError):
        origin = json.loads(metadata.distribution("tonestream").read_text("direct_url.json") or "")  # PEP 610
        if vcs := origin.get("vcs_info"):
            requirement = f"tonestream[{extra}] @ {vcs['vcs']}+{origin['url']}@{vcs['commit_id']}"
            return f'Run `python -m pip install "{requirement}"`'
        if origin["dir_info"].get("editable"):
            return f'In your clone, run `python -m pip install -e ".[{extra}]"`'
    return f'In a clone of Tonestream, run `python -m pip install ".[{extra}]"`'
