"""The solvers against exact solutions of the papers' equations, and what they do when they fail."""

import math
import sys
from contextlib import closing
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from scipy import ndimage

from tests.reference import solvers as reference
from tests.support.extras import METHODS, needs_pyamg
from tonestream import TonestreamError
from tonestream.kernels.cpu.backend import CpuBackend
from tonestream.kernels.cpu.solvers import multigrid as cpu_multigrid
from tonestream.kernels.solvers import solver as solver_module
from tonestream.kernels.solvers.convergence import Accuracy, Solution
from tonestream.kernels.solvers.multigrid import Multigrid
from tonestream.kernels.solvers.solver import Solver
from tonestream.kernels.solvers.systems import PoissonSystem, WindowSystem

ONE_CODE = 1 / 255
SHAPES = [(1, 1), (1, 2), (2, 2), (1, 37), (29, 1), (3, 50), (17, 23), (32, 48)]


def stops_of(shape, seed=0):
    """Ten stops of smooth shading, hard edges and grain."""
    noise = np.random.default_rng(seed).standard_normal((3, *shape))
    shading, patches = (ndimage.gaussian_filter(plane, 4, mode="wrap") for plane in noise[:2])
    return 12 * shading + 5 * (patches > 0.03) + 0.1 * noise[2]


def window_system(shape, radius=1, seed=0):
    image = np.exp2(stops_of(shape, seed))
    slope = 1 / reference.activity(image, radius, (0.6, 0.2, 0.1), 0.05, 0.02)
    weight = np.random.default_rng(seed).uniform(0.5, 1, shape)
    image, *planes = (plane.astype(np.float32) for plane in (image, slope, 0.1 / slope**2, weight))
    return WindowSystem(image, radius, *planes)


def poisson_system(shape):
    factor = np.exp2(-np.abs(stops_of(shape, 1)) / 4)
    return PoissonSystem(reference.divergence(stops_of(shape), factor).astype(np.float32))


def error_of(values, exact, constant_is_free=True):
    """The 99.9th percentile, as a share of the range."""
    difference = values - exact
    difference -= difference.mean() * constant_is_free
    return np.percentile(np.abs(difference), 99.9) / max(np.ptp(exact), 1e-6)


@pytest.fixture
def warned():
    return []


@pytest.fixture
def solver(warned):
    return Solver(CpuBackend(1), warned.append)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("shape", "radius"),
    [*((shape, 1) for shape in SHAPES), ((21, 30), 2), ((21, 30), 3), ((12, 20), 4), ((2, 3), 4)],
    ids=str,
)
def test_windows_of_any_size_match_a_direct_solve(solver, warned, method, shape, radius):
    system = window_system(shape, radius)
    solution = solver.solve(method, system, Accuracy())
    assert error_of(solution.values, reference.solve_windows(system)) < ONE_CODE
    assert solution.converged
    assert warned == []


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [*SHAPES, (129, 131), (257, 300), (5, 2000)], ids=str)
def test_poisson_of_any_size_matches_the_dct(solver, warned, method, shape):
    system = poisson_system(shape)
    solution = solver.solve(method, system, Accuracy())
    assert error_of(solution.values, reference.solve_poisson(system.divergence)) < ONE_CODE
    assert solution.converged
    assert warned == []


@pytest.mark.parametrize("radius", [1, 2])
def test_the_stencil_and_the_assembled_matrix_are_equation_18(radius):
    system = window_system((11, 14), radius)
    matrix, rhs = reference.window_equations(system)
    assembled, assembled_rhs = system.assemble()
    np.testing.assert_allclose(assembled.toarray(), matrix.toarray(), atol=1e-9)
    np.testing.assert_allclose(assembled_rhs, rhs, atol=1e-9)

    kernels = CpuBackend(1).kernels
    stencil = system.stencil(kernels)
    x, product, loaded_rhs = np.random.default_rng(0).standard_normal((3, 1, *system.shape), np.float32)
    stencil.load(system, loaded_rhs)
    kernels.multigrid.program(stencil.product(x, product), kernels.workers)()
    np.testing.assert_allclose(product.ravel(), matrix @ x.ravel(), atol=1e-3)
    np.testing.assert_allclose(loaded_rhs.ravel(), rhs, atol=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("share", [0.002, 0.3, 1])
def test_fixed_pixels_keep_their_values_and_the_rest_match_a_direct_solve(solver, warned, method, share):
    system, random = window_system((32, 48)), np.random.default_rng(3)
    fixed, start = random.random(system.shape) < share, random.uniform(0, 5, system.shape).astype(np.float32)
    values = solver.solve(method, system, Accuracy(), start, fixed).values
    assert fixed.any()
    assert np.array_equal(values[fixed], start[fixed])
    assert error_of(values, reference.solve_windows(system, start, fixed), constant_is_free=False) < ONE_CODE
    assert warned == []


@pytest.mark.parametrize("tolerance", [0.01, 0.001, 0.0001])
def test_the_error_estimate_bounds_the_error(solver, tolerance):
    system = window_system((40, 60))
    solution = solver.solve("multigrid", system, Accuracy(tolerance))
    assert 0 < solution.error <= tolerance
    assert tolerance / 100 < error_of(solution.values, reference.solve_windows(system)) < tolerance


@pytest.mark.parametrize("method", METHODS)
def test_a_start_at_the_solution_takes_one_cycle(solver, method):
    system = window_system((32, 48))
    start = reference.solve_windows(system).astype(np.float32)
    assert solver.solve(method, system, Accuracy(), start).cycles == 1
    assert solver.solve(method, system, Accuracy()).cycles > 3


def test_levels_are_allocated_once_and_keep_nothing_of_the_last_solve(solver, monkeypatch):
    shapes = []
    monkeypatch.setattr(
        solver_module, "Multigrid", lambda shape, backend: shapes.append(shape) or Multigrid(shape, backend)
    )
    system = window_system((17, 23))
    first = solver.solve("multigrid", system, Accuracy()).values
    solver.solve("multigrid", poisson_system((17, 23)), Accuracy())
    assert np.array_equal(solver.solve("multigrid", system, Accuracy()).values, first)
    solver.solve("multigrid", poisson_system((9, 9)), Accuracy())
    assert shapes == [(17, 23), (9, 9)]


@pytest.mark.parametrize("make", [window_system, poisson_system])
def test_any_number_of_threads_gives_the_same_bits(monkeypatch, make):
    monkeypatch.setattr(cpu_multigrid, "usable_cores", lambda: 16)
    system, found = make((203, 311)), {}
    for threads in (1, 2, 7, 16):
        with closing(CpuBackend(threads)) as backend:
            in_bands = mock.Mock(wraps=backend.kernels.workers.in_bands)
            monkeypatch.setattr(backend.kernels.workers, "in_bands", in_bands)
            found[threads] = (
                Multigrid(system.shape, backend).solve(system, Accuracy(0.0, max_cycles=3)).values
            )
        assert in_bands.call_args.args[1] // 2 == max(threads // 2, 1)
        assert np.array_equal(found[threads], found[1])


def test_levels_refuse_a_system_of_another_shape():
    with pytest.raises(ValueError, match=r"\(4, 5\)"):
        Multigrid((4, 4), CpuBackend(1)).solve(poisson_system((4, 5)), Accuracy())


@pytest.mark.parametrize("failure", ["stall", "breakdown"])
@pytest.mark.parametrize("library", [pytest.param("PyAMG", marks=needs_pyamg), "SciPy"])
def test_a_library_takes_over_from_a_failed_solve_and_says_so(solver, warned, monkeypatch, failure, library):
    if library == "SciPy":
        monkeypatch.setitem(sys.modules, "pyamg", None)
    solve = Multigrid.solve

    def fail(self, system, accuracy, *rest):
        if failure == "stall":
            return solve(self, system, replace(accuracy, max_cycles=2), *rest)
        return Solution(np.full(system.shape, np.nan, np.float32), 2, math.inf, False)

    monkeypatch.setattr(Multigrid, "solve", fail)
    system = window_system((32, 48))
    solution = solver.solve("multigrid", system, Accuracy())
    assert error_of(solution.values, reference.solve_windows(system)) < ONE_CODE
    assert solution.converged
    assert solution.cycles > 2
    assert [f"{library} took over" in message for message in warned] == [True]


def test_without_pyamg_the_amg_solver_says_how_to_install_it(solver, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyamg", None)
    with pytest.raises(TonestreamError, match=r"needs PyAMG.*pip install.*\[amg\]"):
        solver.solve("amg", window_system((8, 8)), Accuracy())


@needs_pyamg
@pytest.mark.parametrize(("method", "cycles"), [("multigrid", 2), ("amg", 1)])
def test_a_solve_that_does_not_converge_says_so(solver, warned, method, cycles):
    solution = solver.solve(method, window_system((32, 48)), Accuracy(max_cycles=1))
    assert (solution.converged, solution.cycles) == (False, cycles)
    assert "did not converge" in warned[-1]


@needs_pyamg
def test_a_system_too_large_for_pyamg_is_refused_and_has_no_fallback(solver, warned, monkeypatch):
    monkeypatch.setattr(solver_module, "_MAX_MATRIX_ENTRIES", 1000)
    system = window_system((32, 48))
    with pytest.raises(TonestreamError, match="too large for solver=amg"):
        solver.solve("amg", system, Accuracy())
    assert solver.solve("multigrid", system, Accuracy(max_cycles=1)).cycles == 1
    assert ["did not converge" in message for message in warned] == [True]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("method", METHODS)
def test_a_breakdown_is_an_error_and_never_a_picture(solver, method):
    system = poisson_system((17, 23))
    system.divergence[3, 3] = np.inf
    with pytest.raises(TonestreamError, match="broke down"):
        solver.solve(method, system, Accuracy())
