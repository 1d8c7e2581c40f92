"""Reads constants, structs and kernel parameters from our CUDA files, so that each is declared only there.

CuPy passes a scalar with whatever width it has, and never compares it with the kernel's parameter.
"""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

FOLDER = Path(__file__).parent
_SCALARS: dict[str, np.dtype] = {
    "int": np.dtype("i4"),
    "unsigned": np.dtype("u4"),
    "float": np.dtype("f4"),
    "double": np.dtype("f8"),
}
POINTER = np.dtype("u8")


@dataclass(frozen=True)
class Declarations:
    source: str
    constants: dict[str, int]
    structs: dict[str, np.dtype]  # Those made of scalars, pointers and each other.
    kernels: dict[str, tuple[np.dtype, ...]]

    def pack(self, struct: str, **fields: Any) -> np.ndarray:
        """A struct to pass by value. Fields left out are zero, and pointers are given as device arrays."""
        packed = np.zeros((), self.structs[struct])
        for name, value in fields.items():
            kind = packed.dtype[name]
            packed[name] = (
                value.data.ptr if kind == POINTER else np.reshape(value, kind.shape) if kind.shape else value
            )
        return packed


def module_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.cu"))


@cache
def declarations(module: str) -> Declarations:
    source = _with_headers(f"{module}.cu", set())
    code, types = re.sub(r"//.*", "", source), dict(_SCALARS)
    constants = {
        name: int(value)
        for line in re.findall(r"^constexpr int (.*;)", code, re.MULTILINE)
        for name, value in re.findall(r"(\w+) = (\d+)[,;]", line)
    }
    for name, body in re.findall(r"^struct (\w+) \{(.*?);\s*\};", code, re.MULTILINE | re.DOTALL):
        statements = [_declared(statement) for statement in body.split(";")]
        if all(kind in types or kind == "*" for kind, _ in statements):
            fields = [
                (field, types.get(kind, POINTER), (int(count),) if count else ())
                for kind, names in statements
                for field, count in re.findall(r"(\w+)(?:\[(\d+)\])?", names)
            ]
            types[name] = np.dtype(fields, align=True)
    kernels = {
        name: tuple((types | {"*": POINTER})[_declared(each)[0]] for each in parameters.split(","))
        for name, parameters in re.findall(
            r"__global__ void (?:__launch_bounds__\(.*?\)\s+)?(\w+)\((.*?)\)", code, re.DOTALL
        )
    }
    return Declarations(source, constants, {k: v for k, v in types.items() if v.names}, kernels)


def _with_headers(name: str, included: set[str]) -> str:
    """A file with each of our headers in it once. CuPy's cache would not notice a change in one that it included."""
    lines = (FOLDER / name).read_text(encoding="ascii").splitlines(keepends=True)
    for index, line in enumerate(lines):
        if match := re.match(r'#include "(.+)"', line):
            is_new = (header := match[1]) not in included
            included.add(header)
            text = _with_headers(header, included) if is_new else ""
            lines[index] = f'#line 1 "{header}"\n{text}#line {index + 2} "{name}"\n'
    return "".join(lines)


def variant(**constants: int) -> str:
    """The lines that specialise a file when they are put before it."""
    return "".join(f"#define {name} {int(value)}\n" for name, value in constants.items())


def _declared(statement: str) -> tuple[str, str]:
    """The type, `*` for any pointer, and the names that follow it."""
    if "*" in statement:
        return "*", statement.rpartition("*")[2].replace("__restrict__", "")
    kind, names = statement.strip().removeprefix("const ").split(maxsplit=1)
    return kind, names
