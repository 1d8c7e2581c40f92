"""A response as an SVG chart."""

import math

from .response import CHANNELS, Response

_COLOURS = ("#d1372c", "#22924a", "#2f66d0")
_LEFT, _RIGHT, _TOP, _BOTTOM = 64, 616, 48, 368


def response_svg(response: Response) -> str:
    stops = response.log_exposure / math.log(2)
    low, high = math.floor(stops[:, 2].min()), math.floor(stops.max()) + 1

    def x(stop: float) -> float:
        return round(_LEFT + (stop - low) / (high - low) * (_RIGHT - _LEFT), 1)

    def y(level: float) -> float:
        return round(_BOTTOM + level / 255 * (_TOP - _BOTTOM), 1)

    marks = []
    for stop in range(low, high + 1, (high - low) // 16 + 1):
        marks.append(f'<path d="M{x(stop)} {_TOP}V{_BOTTOM}" stroke="#e2e2e2"/>')
        marks.append(f'<text x="{x(stop)}" y="{_BOTTOM + 18}">{stop}</text>')
    for level in (0, 64, 128, 192, 255):
        marks.append(f'<path d="M{_LEFT} {y(level)}H{_RIGHT}" stroke="#e2e2e2"/>')
        marks.append(f'<text x="{_LEFT - 8}" y="{y(level) + 4}" text-anchor="end">{level}</text>')
    for index, (name, colour, curve) in enumerate(zip(CHANNELS, _COLOURS, stops, strict=True)):
        points = " ".join(f"{x(stop)},{y(level)}" for level, stop in enumerate(curve) if stop >= low)
        marks.append(f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="1.8"/>')
        marks.append(f'<text x="{_LEFT + 30}" y="{_TOP + 22 + 18 * index}" fill="{colour}">{name}</text>')
    body = "\n".join(marks)
    return f"""<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 640 420" width="640" height="420"
 font-family="sans-serif" font-size="13" text-anchor="middle" fill="#222">
<title>Camera response</title>
<rect width="640" height="420" fill="#fff"/>
<text x="340" y="28" font-size="16">Camera response</text>
<text x="340" y="408">Exposure, in stops from level 128</text>
<text transform="translate(20 208) rotate(-90)">Level</text>
{body}
</svg>
"""
