"""The kernels that operators and solvers call, by family, as one back end runs them."""

from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from types import SimpleNamespace
from typing import TYPE_CHECKING

from .cpu.workers import Workers

# Each module in these folders of kernels/cpu is a family.
FOLDERS_OF_FAMILIES = {
    module.name: folder
    for folder in ("adaptation", "methods", "solvers")
    for module in iter_modules([str(Path(__file__).parent / "cpu" / folder)])
}


class KernelTable:
    """`table.alha.block_curves` is that kernel of kernels/cpu/methods/alha.py, or else a device's twin of it.

    A twin is a method of one of `overrides`, with the kernel's name and signature. A family is imported on first use.
    """

    if TYPE_CHECKING:
        from .cpu.adaptation import highlights, motion, statistics
        from .cpu.methods import alha, att, bilateral, envelope, grids, haleq, levelset, point_samples, vivid
        from .cpu.solvers import cells, fields, multigrid, order_constraints, windows
    else:

        def __getattr__(self, family: str) -> SimpleNamespace:
            if not (folder := FOLDERS_OF_FAMILIES.get(family)):
                raise AttributeError(f"there is no family of kernels named {family}")
            kernels = vars(import_module(f".cpu.{folder}.{family}", __package__)).copy()
            for twins in self._overrides:
                kernels |= {
                    name: getattr(twins, name) for name in kernels.keys() & dir(twins) if name[0] != "_"
                }
            setattr(self, family, SimpleNamespace(**kernels))
            return getattr(self, family)

    def __init__(self, workers: Workers, *overrides: object) -> None:
        self.workers, self._overrides = workers, overrides
