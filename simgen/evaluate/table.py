"""The figures as people read them, in the terminal and in the report."""

import re
from collections.abc import Mapping
from html import escape
from typing import Any

Row = tuple[str, str, str, str]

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
_SECTION = re.compile(r'<section id="fidelity">.*?</section>\n', re.DOTALL)


def caption(scores: Mapping[str, Any]) -> str:
    frames = f"{scores['frames']:,} held-out frame{'s' * (scores['frames'] != 1)}"
    return f"Fidelity on {frames}, beside the nearest real scan moved to the same pose."


def rows(scores: Mapping[str, Any]) -> list[Row]:
    """The heading, then a row for each figure that was measured."""

    def shown(side: str, name: str) -> str:
        value = scores[side].get(name)
        return "-" if value is None else f"{value:.{1 if name == 'miou' else 3}f}"

    return [("figure", "generated", "nearest", "meaning")] + [
        (name, shown("generated", name), shown("nearest", name), meaning)
        for name, meaning in _MEANINGS.items()
        if name in scores["generated"]
    ]


def in_report(page: str, scores: Mapping[str, Any]) -> str:
    """The report with the table before its first section, in place of any earlier table."""
    heading, *body = rows(scores)
    lines = [
        '<section id="fidelity">',
        f"<h2>Fidelity</h2>\n<p>{escape(caption(scores))}</p>\n<table>",
        _html_row(heading, "th"),
        *(_html_row(row, "td") for row in body),
        "</table>\n</section>\n",
    ]
    before, opening, after = _SECTION.sub("", page).partition("<h2>")
    return before + "\n".join(lines) + opening + after


def _html_row(row: Row, tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
