"""Planes to light and light to planes, from the standards and kernels/mapping.py's formula."""

import numpy as np
from scipy import ndimage

from tonestream.kernels import signal


def _to_light(transfer, value):
    x = np.clip(value, 0, signal.MAX_HLG_SIGNAL if transfer.kind == signal.HLG else 1)
    if transfer.kind == signal.PQ:
        return signal.pq_to_nits(x)
    if transfer.kind == signal.HLG:
        return np.where(x <= 0.5, x**2 / 3, (np.exp((x - 0.55991073) / 0.17883277) + 0.28466892) / 12)
    return np.maximum(value, 0) if transfer.kind == signal.LINEAR else transfer.to_light(x)


def _scene_light(curve, value, weights):
    x = np.clip(value, curve.black, signal.MAX_LOG_SIGNAL)
    toe = np.polyval([curve.toe_cube, curve.toe_square, curve.toe_slope, 0], x - curve.black)
    rgb = np.where(x > curve.cut, 2 ** (curve.stops_per_unit * x + curve.stops_at_zero) - curve.offset, toe)
    return rgb + np.maximum(signal.LEAST_LUMINANCE_PER_BLUE * rgb[..., 2] - rgb @ weights, 0)[..., None]


def _at(values, rows, columns, *levels):
    return ndimage.map_coordinates(
        np.asarray(values, float), [rows, columns, *levels], order=1, mode="nearest"
    )


def _reshape(components, pieces):
    a, b, c = np.moveaxis(components, 2, 0)
    products = np.stack([a, b, c, a * b, a * c, b * c, a * b * c], axis=2)
    result = components.copy()
    for component, start, is_mmr, constant, *weights in pieces:
        own = components[..., int(component)]
        if is_mmr:
            value = np.concatenate([products, products**2, products**3], axis=2) @ weights
        else:
            value = weights[0] * own + weights[1] * own**2
        result[..., int(component)] = np.where(
            own > start, np.clip(constant + value, 0, 1), result[..., int(component)]
        )
    return result


def _constant_luminance(usual, decoding):
    fields = decoding.constant_luminance
    luma = usual @ fields[:3]
    red, blue = usual[..., 0] - luma, usual[..., 2] - luma
    red = luma + red * np.where(red > 0, fields.red_above, fields.red_below)
    blue = luma + blue * np.where(blue > 0, fields.blue_above, fields.blue_below)
    return np.stack([red, luma, blue], axis=2)


def _sdr_to_scene(value):
    x = np.clip(value, 0, 1)
    return np.where(x < 0.0812429, x / 4.5, ((x + 0.0992968) / 1.0992968) ** (1 / 0.45))


def decode(planes, decoding):
    """Linear RGB in nits, and luminance."""
    rows, columns = np.indices(planes[0].shape).astype(float)
    components = []
    for plane in planes:
        clean = np.clip(np.nan_to_num(plane.astype(float)), 0, 1e30)
        y = (rows - decoding.chroma_siting[1]) / 2 if plane.shape[0] < rows.shape[0] else rows
        x = (columns - decoding.chroma_siting[0]) / 2 if plane.shape[1] < rows.shape[1] else columns
        components.append(_at(clean, y, x))
    components = np.stack(components, axis=2)
    if decoding.reshaping is not None:
        components = _reshape(np.minimum(components * decoding.reshaping_scale, 1), decoding.reshaping)
    signals = components @ decoding.to_signal[:, :3].T + decoding.to_signal[:, 3]
    if decoding.constant_luminance:
        signals = _constant_luminance(signals, decoding)
    if decoding.transfer.kind == signal.CAMERA_LOG:
        rgb = _scene_light(decoding.transfer.log_curve, signals, decoding.luminance_weights)
    elif decoding.constant_luminance and decoding.transfer.kind == signal.POWER:
        rgb = _sdr_to_scene(signals)
    else:
        rgb = _to_light(decoding.transfer, signals)
    if decoding.lms_to_rgb is not None:
        rgb = np.maximum(rgb @ decoding.lms_to_rgb.T, 0)
    weighted = np.maximum(rgb @ decoding.luminance_weights, 1e-32)
    luminance = weighted**decoding.log_slope * 2**decoding.log_offset
    return rgb * (luminance / weighted)[..., None], luminance


def _display_light(log_nits, rendering):
    mapping = rendering.mapping
    rows, columns = np.indices(log_nits.shape)

    def nodes(lattice):
        return (rows - lattice.origin_y_px) / lattice.step_y_px, (
            columns - lattice.origin_x_px
        ) / lattice.step_x_px

    guide = np.maximum(log_nits + rendering.gain_stops, -22)
    guide = mapping.guide(guide) if mapping.guide else guide
    value = mapping.slope * guide
    if field := mapping.field:
        value = value + _at(field.offset, *nodes(field.lattice))
        value = value + (0 if field.gain is None else guide * _at(field.gain, *nodes(field.lattice)))
    if grid := mapping.grid:
        level = (guide - grid.first) / (grid.last - grid.first) * (grid.values.shape[2] - 1)
        value = value + _at(grid.values, *nodes(grid.lattice), level)
    fade = np.clip(log_nits - rendering.black_log_nits, 0, 1) if mapping.is_local else 1
    return rendering.light(value) * fade


def tone(rgb, luminance, rendering):
    if rendering.mapping.per_channel:
        channels = np.moveaxis(np.log2(np.maximum(rgb, 1e-60)), 2, 0)
        return np.stack([_display_light(channel, rendering) for channel in channels], axis=2)
    ratios = (rgb / luminance[..., None]) ** rendering.mapping.chroma_power
    return ratios * _display_light(np.log2(luminance), rendering)[..., None]


def _shoulder(share, knee):
    excess = np.maximum(share - knee, 0)
    return np.minimum(share, knee) + (1 - knee) * excess / np.maximum(1 - knee + excess, 1e-300)


def _paled(rgb, purity, side, encoding):
    """The same luminance, with the highest channel, or for a side of -1 the lowest, `purity` times as far from grey."""
    weights = encoding.luminance_weights
    luminance = np.maximum(rgb @ weights, 1e-100)[..., None]
    cones = rgb / luminance @ encoding.to_cones.T
    floored = np.maximum(cones, signal.LEAST_CONE_RESPONSE)

    def chroma_over_t(t):
        t = np.maximum(t, 1e-6)
        on_line = (1 + t * (np.cbrt(floored) - 1)) ** 3 + t * (cones - floored)
        colour = on_line @ np.linalg.inv(encoding.to_cones).T
        return (colour - (colour @ weights)[..., None]) / t

    def reach(t):
        return np.maximum((side * chroma_over_t(t)).max(axis=-1, keepdims=True), 1e-6)

    wanted = purity * reach(1.0)
    share = np.interp(purity, (0, 1), (signal.HUE_CORRECTION_WHEN_GREY, signal.HUE_CORRECTION_WHEN_PURE))
    t = purity + share * (np.minimum(wanted / reach(purity), 1) - purity)
    return np.maximum(luminance * (1 + chroma_over_t(t) * wanted / reach(t)), 0)


def fit_gamut(rgb, encoding):
    if encoding.clips_channels:
        return np.clip(rgb, 0, 1)
    knees, luminance = encoding.gamut_knees, np.maximum(rgb @ encoding.luminance_weights, 1e-100)[..., None]
    depth = np.maximum(luminance - rgb.min(axis=-1, keepdims=True), 1e-200) / luminance
    purity = _shoulder(depth, knees[0]) / depth
    straight, rgb = luminance + purity * (rgb - luminance), _paled(rgb, purity, -1, encoding)
    lift = np.sqrt(np.maximum(straight.max(axis=-1) / rgb.max(axis=-1), 1))[..., None]
    gain = lift / (1 + (lift - 1) * np.minimum(luminance, 1))
    rgb, luminance = gain * rgb, gain * luminance
    grey = np.minimum(luminance, 1 - 1e-12)
    highest = np.maximum(rgb.max(axis=-1, keepdims=True), luminance * (1 + 1e-13))
    top = grey + (1 - grey) * _shoulder((highest - grey) / (1 - grey), knees[1])
    lowest = rgb.min(axis=-1, keepdims=True)
    share = encoding.darkening_share * np.maximum(1 - encoding.darkening_fade * (grey + lowest), 0)
    knee = grey + (1 - grey) * knees[1]
    onset = np.minimum((np.maximum(highest, knee) + 1 - 2 * knee) / signal.WHITENING_ONSET, 1)
    share = np.interp(lowest, signal.TINTED_WHITE, (1, 0)) * (1 - (1 - share) * onset**2)
    darker = grey * (1 - share * (1 - top / highest))
    purity = np.clip((top / darker - 1) / (highest / luminance - 1), 0, 1)
    return _paled(rgb, purity, 1, encoding) * darker / luminance


def encode(light, encoding, chroma_shape):
    """Codes before dither and rounding."""
    rgb = np.maximum(fit_gamut(light @ encoding.to_display.T, encoding), 0)
    if encoding.transfer.kind == signal.PQ:
        rgb = signal.nits_to_pq(rgb * encoding.light_scale * signal.PQ_PEAK_NITS)
    elif encoding.transfer.kind == signal.HLG:
        luminance = np.maximum(rgb @ encoding.luminance_weights, 1e-100)[..., None]
        rgb = signal.scene_light_to_hlg(
            encoding.light_scale * rgb * luminance ** (1 / encoding.transfer.gamma - 1)
        )
    else:
        rgb = (
            rgb * encoding.light_scale
            if encoding.transfer.kind == signal.LINEAR
            else encoding.transfer.to_signal(rgb)
        )
    first, *chroma = np.moveaxis(rgb @ encoding.to_codes[:, :3].T + encoding.to_codes[:, 3], 2, 0)
    if chroma_shape[0] < first.shape[0]:
        chroma = [ndimage.correlate1d(c, [0, 0.5, 0.5], axis=0, mode="nearest")[::2] for c in chroma]
    if chroma_shape[1] < first.shape[1]:
        chroma = [ndimage.correlate1d(c, [0.25, 0.5, 0.25], axis=1, mode="nearest")[:, ::2] for c in chroma]
    return [first, *chroma]
