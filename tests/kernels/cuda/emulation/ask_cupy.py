"""A script that prints, as JSON, the real CuPy's compiler flags and the parameters of each name it is given."""

import contextlib
import inspect
import json
import operator
import re
import sys
from unittest import mock


def parameters(member):
    """[name, C type or "", is required, can be given by position] for each; None for values and operators."""
    if not callable(member) or re.fullmatch(r"__(?!call)\w+__", member.__name__):
        return None
    # Cython puts the signature, with its types, at the top of the docstring.
    if match := re.match(r"[\w.]+\((.*)\)( -> .*)?$", (member.__doc__ or "").partition("\n")[0]):
        declared = match[1]
    else:
        signature = inspect.signature(member)
        bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
        declared = str(inspect.Signature(bare))[1:-1]
    if member.__name__ == "ndarray":  # Its own signature only forwards.
        declared = re.search(r"__init__\((.*)\)", member.__doc__)[1]
    found, is_positional = [], True
    for text in filter(None, map(str.strip, declared.split(","))):
        is_positional = is_positional and not text.startswith("*")
        *kind, name = re.split("[=:]", text)[0].split()
        if name not in ("self", "/") and not name.startswith("*"):
            found.append([name, "".join(kind), "=" not in text, is_positional])
    return found


def compiler_flags():
    """Follows RawModule's path as far as NVRTC, around the steps that need a device."""
    from cupy._core import core
    from cupy.cuda import compiler

    for_architecture = compiler._get_arch_for_options_for_nvrtc.__wrapped__
    with (
        mock.patch.multiple(
            compiler, _preprocess=lambda *_: "", _get_arch_for_options_for_nvrtc=for_architecture
        ),
        mock.patch.object(compiler._NVRTCProgram, "compile", side_effect=InterruptedError) as compile_,
        contextlib.suppress(InterruptedError),
    ):
        core.compile_with_cache("// Never compiled, so never cached.", (), arch="75")
    return compile_.call_args.args[0]


if __name__ == "__main__":
    with mock.patch("cuda.pathfinder.find_nvidia_header_directory", return_value="unused"):
        import cupy

        members = {name: parameters(operator.attrgetter(name)(cupy)) for name in sys.argv[1:]}
        print(json.dumps({"version": cupy.__version__, "flags": compiler_flags(), "members": members}))
