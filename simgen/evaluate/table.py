"""The figures as people read them, in the terminal and in the report."""

import re
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from simgen.evaluate.close_ups import ACROSS_M, CloseUp, colour_scale

Row = tuple[str, ...]
TitledRows = tuple[
    str, str, list[Row]
]  # a title, a caption, and rows of which the first is a heading

_MEANINGS = {
    "chamfer": "squared distance between the clouds, m2; lower is better",
    "f22": "F-score within 22 cm, the papers' F-score",
    "f5": "F-score within 5 cm",
    "depth_rmse": "range error, m, with a dropped ray as 0; lower is better",
    "depth_median": "range error, m, where both return; lower is better",
    "delta1": "share of ranges within a factor of 1.25",
    "delta2": "share of ranges within a factor of 1.25^2",
    "delta3": "share of ranges within a factor of 1.25^3",
    "ssim": "structural similarity of the range images",
    "intensity_rmse": "intensity error; lower is better",
    "intensity_mae": "mean absolute intensity error; lower is better",
    "drop_accuracy": "share of pixels that return in both scans or in neither",
    "point_ratio": "points for each real point; 1 is best",
    "miou": "label IoU over five classes, percent",
    "image_psnr": "peak signal-to-noise ratio of the cameras' images, dB",
    "image_ssim": "structural similarity of the cameras' images",
}
_CUES = {
    "overall": "the three cues together",
    "geometry": "ranges, and how they vary between neighbouring rays",
    "intensity": "intensities, and how they vary between neighbouring rays",
    "ray_drop": "runs of dropped rays along a ring",
}
_SECTION = re.compile(r'<section id="fidelity">.*?</section>\n', re.DOTALL)


def tables(scores: Mapping[str, Any]) -> list[TitledRows]:
    realism = scores["realism"]
    surfaces = [_surfaces(realism["surfaces"])] if realism["surfaces"] else []
    return [_fidelity(scores), _classifier(realism), *surfaces]


def in_report(page: str, scores: Mapping[str, Any], close_ups: Sequence[CloseUp] = ()) -> str:
    """The report with the figures before its first section, in place of any earlier ones."""
    lines = ['<section id="fidelity">']
    for title, caption, (heading, *body) in tables(scores):
        lines += [f"<h2>{title}</h2>\n<p>{escape(caption)}</p>\n<table>", _html_row(heading, "th")]
        lines += [*(_html_row(row, "td") for row in body), "</table>"]
    if close_ups:
        lines += [
            f"<h2>Close-ups</h2>\n<p>From above, {ACROSS_M:g} m across with forward up, and "
            "coloured by intensity. Each pair shows one place in one frame, on one scale.</p>",
            *map(_html_pair, close_ups),
        ]
    before, opening, after = _SECTION.sub("", page).partition("<h2>")
    return before + "\n".join([*lines, "</section>\n"]) + opening + after


def _fidelity(scores: Mapping[str, Any]) -> TitledRows:
    rows: list[Row] = [("figure", "generated", "nearest", "meaning")]
    for name, meaning in _MEANINGS.items():
        if name in scores["generated"]:
            values = (scores[side].get(name) for side in ("generated", "nearest"))
            rows.append((name, *(_shown(v, 1 if name == "miou" else 3) for v in values), meaning))
    caption = f"Fidelity on {_frames(scores)}, beside the nearest real scan moved to the same pose."
    return "Fidelity", caption, rows


def _classifier(realism: Mapping[str, Any]) -> TitledRows:
    sides = [realism["classifier"][side] for side in ("generated", "nearest")]
    rows: list[Row] = [("classifier", "generated", "nearest", "what it sees")]
    rows += [(cue, *(_shown(side[cue], 2) for side in sides), seen) for cue, seen in _CUES.items()]
    caption = (
        f"Accuracy of a real-or-generated classifier on {_frames(realism)}. 0.5 is chance, and "
        "best. The control is the nearest real scan, not moved."
    )
    if any(side["overall"] is None for side in sides):
        caption += " A dash means too few scans or points: hold out more frames, apart in time."
    return "Realism", caption, rows


def _surfaces(surfaces: Mapping[str, Any]) -> TitledRows:
    rows: list[Row] = [("surface", "real roughness", "generated", "real intensity", "generated")]
    for name, sides in surfaces.items():
        cells = (
            _shown(sides[side][figure], decimals)
            for figure, decimals in (("roughness_mm", 1), ("intensity", 3))
            for side in ("real", "generated")
        )
        rows.append((name, *cells))
    caption = "Medians by surface. Roughness is in mm, from a range to the mean of six on its ring."
    return "Surfaces", caption, rows


def _frames(figures: Mapping[str, Any]) -> str:
    return f"{figures['frames']:,} held-out frame{'s' * (figures['frames'] != 1)}"


def _shown(value: float | None, decimals: int) -> str:
    return "-" if value is None else f"{value:.{decimals}f}"


def _html_pair(shown: CloseUp) -> str:
    low, high = shown.intensities
    stops = ", ".join(f"#{bytes(colour).hex()}" for colour in colour_scale())
    bar = f'<i style="width: 8em; background: linear-gradient(90deg, {stops})"></i>'
    figures = (
        f"<figure><figcaption>{title}: {escape(shown.place)} "
        f'<span class="key" style="float: right">{low:.2f} {bar}{high:.2f}</span></figcaption>'
        f'<img src="{address}" alt="{title} scan from above"></figure>'
        for title, address in shown.pictures.items()
    )
    return f'<div class="pair">{"".join(figures)}</div>'


def _html_row(row: Row, tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
