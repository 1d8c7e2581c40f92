"""Bringing hand-held shots into register.

Each shot is matched to its neighbour in exposure, with which it shares the most detail. A warp is a
3×3 homography from the fixed picture to the moving one, in units of half the longer side from the centre.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from PIL import Image
from scipy import fft, ndimage

from ..kernels.notices import Kind, Warn
from .shot import TOP_LEVEL, Shot

_FINEST_PX, _COARSEST_PX, _MIN_SIDE_PX = 1600, 200, 32
_MAX_POINTS = 20_000
_START_DEGREES = (0, -2, 2, -4, 4, -6, 6, -8, 8, -10, 10)
_MIN_CORRELATION = 0.5
_NEGLIGIBLE_PX, _SAME_FRAMING_PX, _BAND_PX = 0.25, 1, 11
_LEAST_GAIN = 0.1  # The share of the mismatch that a move must remove, and more freedom must remove again.
# A warp's small changes: shifts and rotation, then zoom, shear and perspective.
_GENERATORS = np.array(
    [
        [[0, 0, 1], [0, 0, 0], [0, 0, 0]],
        [[0, 0, 0], [0, 0, 1], [0, 0, 0]],
        [[0, -1, 0], [1, 0, 0], [0, 0, 0]],
        [[1, 0, 0], [0, 1, 0], [0, 0, 0]],
        [[1, 0, 0], [0, -1, 0], [0, 0, 0]],
        [[0, 1, 0], [1, 0, 0], [0, 0, 0]],
        [[0, 0, 0], [0, 0, 0], [1, 0, 0]],
        [[0, 0, 0], [0, 0, 0], [0, 1, 0]],
    ],
    float,
)
_RIGID = 3
_CORNERS = np.array([[-1, 1, -1, 1], [-1, -1, 1, 1], [1, 1, 1, 1]], float)


def find_warps(shots: Sequence[Shot], reference: int, warn: Warn) -> list[np.ndarray]:
    """For each shot, the homography from the result's pixel (x, y, 1) to its own.

    The result is framed as the reference is, unless more of the shots share another framing.
    """
    shape = shots[0].frame.planes[0].shape
    to_pixels = _to_pixels(shape, shape)
    warps = [np.eye(3) for _ in shots]
    if min(shape) < _MIN_SIDE_PX or min(shape) * 20 < max(shape):
        return warps
    matched = [reference]
    for index in (*range(reference - 1, -1, -1), *range(reference + 1, len(shots))):
        neighbour = index + 1 if index < reference else index - 1
        fixed, moving = _comparable(_grey(shots[neighbour]), _grey(shots[index]))
        fixed[_near_filler(shots[neighbour])] = moving[_near_filler(shots[index])] = np.nan
        step = _register(fixed, moving)
        if step is None:
            template = "{path} shares too little detail with {neighbour} to be aligned."
            warn(Kind.FALLBACK(template, path=shots[index].path, neighbour=shots[neighbour].path))
        else:
            matched.append(index)
            warps[index] = _unless_negligible(to_pixels @ step @ np.linalg.inv(to_pixels), shape)
        warps[index] = warps[index] @ warps[neighbour]
    matched.sort(key=lambda index: abs(index - reference))
    from_result = np.linalg.inv(_most_shared([warps[index] for index in matched], shape))
    return [_unless_negligible(warp @ from_result, shape) for warp in warps]


def _most_shared(warps: list[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """The first that the most others agree with. If a tripod was knocked, the fewest shots then move."""

    def agreeing(one: np.ndarray) -> int:
        return sum(largest_move_px(warp @ np.linalg.inv(one), shape) < _SAME_FRAMING_PX for warp in warps)

    return max(warps, key=agreeing)


def _unless_negligible(warp: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return warp if largest_move_px(warp, shape) > _NEGLIGIBLE_PX else np.eye(3)


def largest_move_px(warp: np.ndarray, shape: tuple[int, ...]) -> float:
    corners = (_CORNERS + 1) / 2 * [[shape[1] - 1], [shape[0] - 1], [1]]
    return float(np.hypot(*(_project(warp, corners) - corners[:2])).max())


def warp_shot(shot: Shot, warp: np.ndarray) -> Shot:
    if np.array_equal(warp, np.eye(3)):
        return shot
    size = shot.frame.width, shot.frame.height
    margin = min(round(largest_move_px(warp, size[::-1])) + 3, max(size) // 4)
    # Pillow puts pixel centres at halves.
    centres, padded_centres = (np.array([[1, 0, at], [0, 1, at], [0, 0, 1]]) for at in (0.5, margin + 0.5))
    matrix = padded_centres @ warp @ np.linalg.inv(centres)
    coefficients = tuple((matrix / matrix[2, 2]).flat[:8])

    def moved(padded: np.ndarray, filter: Image.Resampling) -> np.ndarray:
        return np.asarray(
            Image.fromarray(padded).transform(size, Image.Transform.PERSPECTIVE, coefficients, filter)
        )

    def resample(plane: np.ndarray) -> np.ndarray:
        codes = moved(np.pad(plane, margin, "edge").astype(np.float32), Image.Resampling.BICUBIC)
        return np.asarray(np.rint(np.clip(codes, 0, shot.top_code)), plane.dtype)

    red, green, blue = map(resample, shot.frame.planes)
    seen = moved(np.pad(~_near_filler(shot), margin).view(np.uint8), Image.Resampling.NEAREST).view(bool)
    return replace(shot, frame=replace(shot.frame, storage=(red, green, blue)), seen=seen)


def _near_filler(shot: Shot) -> np.ndarray:
    """Where resampling would mix in a key colour, such as the pure blue that pads a scan."""
    planes = np.array(shot.frame.planes)
    full = planes == shot.top_code
    filler = (full | (planes == 0)).all(axis=0) & full.any(axis=0) & ~full.all(axis=0)
    return np.asarray(ndimage.maximum_filter(filler, 5) if filler.any() else filler)


def _to_pixels(shape: tuple[int, ...], full_shape: tuple[int, ...]) -> np.ndarray:
    (height, width), (scale_y, scale_x) = shape, np.divide(shape, full_shape) * max(full_shape) / 2
    return np.array([[scale_x, 0, (width - 1) / 2], [0, scale_y, (height - 1) / 2], [0, 0, 1]])


def _project(warp: np.ndarray, points: np.ndarray) -> np.ndarray:
    moved = warp @ points
    return np.asarray(moved[:2] / moved[2])


def _grey(shot: Shot) -> np.ndarray:
    green = shot.levels(1)
    return TOP_LEVEL * np.sqrt(green / TOP_LEVEL) if shot.is_linear else green


def _comparable(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give both one histogram, flat wherever either is clipped, so that only position differs."""
    stride = max(round((first.size / 100_000) ** 0.5), 1)
    quantiles = np.array([np.sort(plane[::stride, ::stride], None) for plane in (first, second)])
    quantiles = quantiles[:, np.linspace(0, quantiles.shape[1] - 1, 1025).astype(int)]
    usable = quantiles[:, (quantiles.min(axis=0) > 2) & (quantiles.max(axis=0) < 250)]
    if not usable.size:
        return np.zeros_like(first), np.zeros_like(second)
    common = np.sqrt(usable.prod(axis=0))

    def matched(plane: np.ndarray, own: np.ndarray) -> np.ndarray:
        levels, group = np.unique(own, return_inverse=True)
        table = np.interp(np.arange(1024) / 4, levels, np.bincount(group, common) / np.bincount(group))
        return np.asarray(table.astype(np.float32)[(4 * plane + 0.5).astype(np.uint16)])

    return matched(first, usable[0]), matched(second, usable[1])


def _detail(plane: np.ndarray, longer_px: int) -> np.ndarray:
    """Reduced and band-passed, which removes what is left of the difference in exposure. It is flat near NaN."""
    width, height = (max(round(side * longer_px / max(plane.shape)), 2) for side in plane.shape[::-1])
    smooth = ndimage.gaussian_filter(
        np.asarray(Image.fromarray(plane).resize((width, height), Image.Resampling.BILINEAR)), 1
    )
    detail = smooth - ndimage.uniform_filter(np.nan_to_num(smooth), _BAND_PX)
    return np.where(ndimage.maximum_filter(np.isnan(smooth), _BAND_PX), 0, detail)


def _register(fixed: np.ndarray, moving: np.ndarray) -> np.ndarray | None:
    """The plainest warp that measurably helps, which may be none at all. None where the two cannot be matched."""
    sizes = [min(max(fixed.shape), _FINEST_PX)]
    while sizes[0] > _COARSEST_PX:
        sizes.insert(0, sizes[0] // 2)
    warp, correlation = np.eye(3), 0.0
    for size in sizes:
        target, source = _detail(fixed, size), _detail(moving, size)
        if min(target.std(), source.std()) < 1e-3:
            return None
        to_pixels = _to_pixels(target.shape, fixed.shape)
        if size == sizes[0]:
            warp = _first_guess(target, source, to_pixels)
        freedom = _RIGID if size == sizes[0] != sizes[-1] else len(_GENERATORS)
        warp, correlation = _refine(target, source, to_pixels, warp, freedom)
    if correlation <= _MIN_CORRELATION:
        return None
    rigid = _refine(target, source, to_pixels, _rigid_part(warp), _RIGID)[0]
    return _plainest(target, source, to_pixels, [np.eye(3), rigid, warp])


def _rigid_part(warp: np.ndarray) -> np.ndarray:
    angle = np.arctan2(warp[1, 0] - warp[0, 1], warp[0, 0] + warp[1, 1])
    (x, y), cosine, sine = warp[:2, 2] / warp[2, 2], np.cos(angle), np.sin(angle)
    return np.array([[cosine, -sine, x], [sine, cosine, y], [0, 0, 1]])


def _plainest(
    fixed: np.ndarray, moving: np.ndarray, to_pixels: np.ndarray, warps: list[np.ndarray]
) -> np.ndarray:
    """The first of the warps that none of the others beats clearly.

    A dark shot may show only a lamp or two, to which any perspective fits, however far it throws the corners.
    """
    steepness = np.hypot(*np.gradient(fixed))
    at = rows, columns = _strongest(steepness)
    points = np.linalg.solve(to_pixels, np.array([columns, rows, np.ones_like(rows)]))
    # Cubic, since linear interpolation would smooth the noise of whatever is moved, and so favour it.
    spline = ndimage.spline_filter(moving)
    positions = np.stack([_project(to_pixels @ warp, points)[::-1] for warp in warps], axis=1)
    seen = ndimage.map_coordinates(spline, positions, cval=np.nan, prefilter=False)
    # An error beyond that of a pixel's shift counts no more, so what moved in the scene does not decide.
    errors = np.minimum(np.abs(seen - fixed[at]), steepness[at]) * steepness[at]
    mismatches = errors[:, np.isfinite(errors).all(axis=0)].sum(axis=1)
    return warps[int(np.argmax((1 - _LEAST_GAIN) * mismatches <= mismatches.min()))]


def _first_guess(fixed: np.ndarray, moving: np.ndarray, to_pixels: np.ndarray) -> np.ndarray:
    """The best whole-pixel shift at the best of a few angles, by cross-correlation."""
    # Faint and strong detail count alike, or one bright thing that moved would win.
    fixed, moving = (np.tanh(plane / np.abs(plane).mean()) for plane in (fixed, moving))
    padded = [side * 3 // 2 for side in fixed.shape]
    spectrum = np.conj(fft.rfft2(fixed, padded))
    best, guess = -np.inf, np.eye(3)
    for degrees in _START_DEGREES:
        turned = ndimage.rotate(moving, degrees, reshape=False, order=1)
        match = fft.irfft2(fft.rfft2(turned, padded) * spectrum, padded)
        if match.max() > best:
            best, peak = match.max(), np.unravel_index(match.argmax(), match.shape)
            y, x = ((at + side // 2) % side - side // 2 for at, side in zip(peak, padded, strict=True))
            cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
            shift = np.array([[1, 0, x / to_pixels[0, 0]], [0, 1, y / to_pixels[1, 1]], [0, 0, 1]])
            guess = np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]]) @ shift
    return guess


def _refine(
    fixed: np.ndarray, moving: np.ndarray, to_pixels: np.ndarray, warp: np.ndarray, freedom: int
) -> tuple[np.ndarray, float]:
    """Robust Gauss–Newton steps (Lucas and Kanade 1981); also returns the correlation reached."""
    slope_y, slope_x = np.gradient(fixed)
    at = rows, columns = _strongest(np.hypot(slope_x, slope_y))
    points = np.linalg.solve(to_pixels, np.array([columns, rows, np.ones_like(rows)]))
    flows = _GENERATORS[:freedom] @ points
    slopes = np.array([slope_x[at] * to_pixels[0, 0], slope_y[at] * to_pixels[1, 1]])
    jacobian = ((flows[:, :2] - points[:2] * flows[:, 2:]) * slopes).sum(axis=1)
    wanted, steepness, correlation = fixed[at], np.hypot(slope_x[at], slope_y[at]), 0.0
    for _ in range(40):
        seen = ndimage.map_coordinates(moving, _project(to_pixels @ warp, points)[::-1], order=1, cval=np.nan)
        inside = np.isfinite(seen) & (steepness > 0)
        if inside.sum() < 50:
            return warp, 0.0
        error = np.where(inside, wanted - seen, 0)
        # What moved in the scene is wrong by much more than its neighbours, and is ignored.
        tolerance = 3 * np.median(np.abs(error[inside])) + 0.1 * steepness + 1e-6
        weights = inside / (1 + (error / tolerance) ** 2) ** 2 / tolerance**2
        normal = (jacobian * weights) @ jacobian.T
        # Damping holds still whatever the picture cannot tell, such as perspective from one small lamp.
        normal += np.diag(np.where(np.arange(freedom) < _RIGID, 1e-6, 2e-4)) * np.trace(normal[:2, :2])
        step = np.linalg.solve(normal, jacobian @ (weights * error))
        warp = warp @ (np.eye(3) + np.tensordot(step, _GENERATORS[:freedom], 1))
        first, second = (np.tanh(values[inside] / tolerance[inside]) for values in (wanted, seen))
        correlation = float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-12))
        if np.abs(step).max() * to_pixels[0, 0] < 0.01:
            break
    return warp, correlation


def _strongest(steepness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The steepest pixel of each small cell, less the flatter half of those: points that are well spread."""
    cell = max(round((steepness.size / _MAX_POINTS / 2) ** 0.5), 1)
    down, across = (side // cell for side in steepness.shape)
    blocks = steepness[: down * cell, : across * cell].reshape(down, cell, across, cell).swapaxes(1, 2)
    cells = blocks.reshape(down, across, -1)
    peaks = cells.max(axis=2)
    kept = peaks >= max(np.median(peaks), 0.03 * np.quantile(peaks, 0.999))
    (row, column), (inner_row, inner_column) = np.nonzero(kept), np.divmod(cells.argmax(axis=2)[kept], cell)
    return row * cell + inner_row, column * cell + inner_column
