"""TMQI of each operator with its defaults, over the reference stills, as 8-bit sRGB at full size.

Q is overall quality and S structural fidelity. Q also rewards a mid-grey, contrasty picture whatever the
scene, so read the two together. The pfstmo operators run with their defaults and a gamma of 2.2 (none after
mai11 and mantiuk08); a scene on which one fails is left out of its mean. Khan et al. (2018) found that ATT
scores above Ward, Reinhard and Kim–Kautz: the last rows repeat that check with our versions of all four.
`vivid`'s constants were chosen with these same scenes in view, so expect a lower figure on others.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from statistics import fmean

from tonestream.operators.registry import OPERATORS
from tonestream.scores.tmqi import Tmqi, tmqi
from tonestream.stream.mapper import FrameMapper, linear_light
from tonestream.stream.options import Look
from tonestream.stream.stills.catalogue import is_still
from tonestream.stream.stills.read import read_still

from .harness import DATA, Figure
from .pfstmo import peer_scores

QUALITY_TARGETS = {
    "att": 0.905,
    "alha": 0.90,
    "haleq": 0.88,
    "bilateral": 0.87,
    "reinhard": 0.87,
    "levelset": 0.86,
    "windowed": 0.88,
    "gradient": 0.87,
    "vivid": 0.92,
}
KHAN_BASELINES = ("ward", "reinhard", "kimkautz")

ByScene = dict[str, Tmqi]


def measure(*names: str) -> list[Figure]:
    """Names, with spaces or commas between, restrict it to those operators."""
    chosen = [name for words in names for name in words.split(",")] or list(OPERATORS)
    ours: dict[str, ByScene] = defaultdict(dict)
    peers: dict[str, ByScene] = defaultdict(dict)
    for path in sorted(filter(is_still, (DATA / "stills").iterdir())):
        frame = read_still(path, flatten=True).frame
        light = linear_light(frame)
        for name in chosen:
            with FrameMapper(Look(operator=name), still=True) as mapper:
                ours[name][path.stem] = tmqi(light, mapper(frame).frame.to_rgb())
        if not names or "vivid" in chosen:
            for name, score in peer_scores(path, light).items():
                peers[name][path.stem] = score
    figures = [figure for name, scores in ours.items() for figure in _means(name, scores)]
    figures += [figure for name, scores in peers.items() for figure in _means(f"pfstmo {name}", scores)]
    if "vivid" in ours:
        figures += _vivid(ours, peers)
    return figures + list(_khan(ours))


def _worst(scores: ByScene) -> str:
    return min(scores, key=lambda scene: scores[scene].quality)


def _means(name: str, scores: ByScene) -> Iterator[Figure]:
    quality, structure, naturalness = map(fmean, zip(*scores.values(), strict=True))
    lowest = f"{len(scores)} scenes; lowest {scores[_worst(scores)].quality:.3f} on {_worst(scores)}"
    yield Figure(f"{name}: mean Q", quality, at_least=QUALITY_TARGETS.get(name), detail=lowest)
    yield Figure(f"{name}: mean S", structure, detail=f"N {naturalness:.3f}")


def _vivid(ours: dict[str, ByScene], peers: dict[str, ByScene]) -> Iterator[Figure]:
    everyone = ours | {f"pfstmo {name}": scores for name, scores in peers.items()}
    means = {name: fmean(score.quality for score in scores.values()) for name, scores in everyone.items()}
    scores, own_mean = ours["vivid"], means.pop("vivid")
    if means:
        best = max(means, key=means.__getitem__)
        yield Figure(
            "vivid's lead over the next best in mean Q", own_mean - means[best], at_least=0, detail=best
        )
    lost = [
        scene
        for scene, score in scores.items()
        if any(scene in peer and peer[scene].quality >= score.quality for peer in peers.values())
    ]
    yield Figure(
        "vivid: scenes on which its Q beats every pfstmo operator's",
        100 * (1 - len(lost) / len(scores)),
        "%",
        detail=f"not on {', '.join(lost)}" if lost else "",
    )


def _khan(ours: dict[str, ByScene]) -> Iterator[Figure]:
    for name in KHAN_BASELINES:
        if "att" in ours and name in ours:
            leads = [score.quality - ours[name][scene].quality for scene, score in ours["att"].items()]
            verdict = "holds" if fmean(leads) > 0 else "does not hold"
            wins = f"ahead on {sum(lead > 0 for lead in leads)} of {len(leads)} scenes"
            yield Figure(
                f"att's lead over {name} in mean Q", fmean(leads), detail=f"{wins}; Khan's finding {verdict}"
            )
