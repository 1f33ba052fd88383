"""`report.html`: one file that opens offline."""

import base64
import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from simgen.arrays import Floats, Ints
from simgen.evaluate import histograms, notes, pictures
from simgen.evaluate.histograms import PointHistograms
from simgen.evaluate.notes import Notes
from simgen.log.taxonomy import KINDS

_MOST_PATHS = 40  # on one map
_MOST_ROWS = 2000  # in the table of clips

# The page's only script. It holds no data, and the page's policy lets no other run.
_SCRIPT = """
const steps = [...document.querySelectorAll("#steps figure")];
const slider = document.getElementById("step");
const show = () => steps.forEach((step, at) => step.hidden = at !== slider.valueAsNumber);
slider.oninput = show;
document.getElementById("previous").onclick = () => { slider.stepDown(); show(); };
document.getElementById("next").onclick = () => { slider.stepUp(); show(); };
"""


def write_report(
    path: Path,
    manifest: dict[str, Any],
    scenes: Mapping[int, Notes],
    clips: Iterable[tuple[int, Notes]],
) -> None:
    """`clips` gives each clip's notes after the number of its scene, and is read once."""
    real = sum(
        (PointHistograms.from_json(scene["tally"]) for scene in scenes.values()), PointHistograms()
    )
    generated = PointHistograms()
    figures: dict[str, list[Notes]] = defaultdict(list)
    paths: dict[int, list[Notes]] = {n: [] for n, scene in scenes.items() if "map" in scene}
    for scene, clip in clips:
        generated += PointHistograms.from_json(clip["tally"])
        for section, own in clip["figures"].items():
            figures[section] += own
        if scene in paths and len(paths[scene]) < _MOST_PATHS:
            paths[scene].append({"name": clip["name"], "path_m": np.array(clip["path_m"])})
    source = files(__package__).joinpath("report.html").read_text("utf-8")
    page = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined).render(
        manifest=manifest,
        recipe=json.dumps(manifest["recipe"], indent=2, ensure_ascii=False),
        figures=figures,
        maps=[_map(scenes[scene], own) for scene, own in paths.items()],
        scene_count=len(scenes),
        classes=_classes(real, generated),
        ranges=_histogram(real.ranges, generated.ranges),
        intensities=_histogram(real.intensities, generated.intensities),
        farthest_m=histograms.FARTHEST_M,
        counted={"every": notes.COUNTED_EVERY, "most": notes.MOST_COUNTED},
        most={"paths": _MOST_PATHS, "rows": _MOST_ROWS},
        colours=pictures.COLOURS,
        time_colours=pictures.TIMES,
        inserted_colour=pictures.INSERTED,
        script=_SCRIPT,
        script_hash=base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode(),
    )
    path.write_text(page, "utf-8", errors="replace", newline="\n")


def _map(scene: Notes, clips: list[Notes]) -> Notes:
    close_up = scene["close_up"]
    return {
        "name": scene["name"],
        "whole": _drawn(scene["map"], clips),
        "frames": close_up["frames"],
        "above": _drawn(close_up["above"], []),
        "aside": _drawn(close_up["aside"], []),
        "guesses": scene["guesses"],
    }


def _drawn(view: Notes, clips: list[Notes]) -> Notes:
    """In metres from the picture's top left corner, as the page draws them."""

    def line(path_m: Floats) -> str:
        points_m = (path_m - view["corner_m"]) * (1, -1)
        # The first point comes twice, so that a path of one frame shows as a dot.
        return " ".join(f"{right:.1f},{down:.1f}" for right, down in (points_m[0], *points_m))

    longest_m = view["side_m"] / 4
    decade_m = 10 ** (len(str(int(longest_m))) - 1)
    return view | {
        "bar_m": max(n * decade_m for n in (1, 2, 5) if n * decade_m <= longest_m),
        "recorded": line(np.array(view["path_m"])),
        "generated": [(clip["name"], line(clip["path_m"])) for clip in clips],
    }


def _classes(
    real: PointHistograms, generated: PointHistograms
) -> list[tuple[str, list[float], list[float]]]:
    """Each class that occurs, with its percentage of either side's points and its bars' lengths."""
    shares = np.column_stack([_percent(real.kinds), _percent(generated.kinds)])
    lengths = np.round(20 * np.log10(np.maximum(1000 * shares, 1)), 1)  # over five decades
    rows = zip(KINDS, shares.tolist(), lengths.tolist(), strict=True)
    return sorted((row for row in rows if any(row[1])), key=lambda row: -row[1][0])


def _histogram(real: Ints, generated: Ints) -> Notes:
    bins = list(zip(_percent(real), _percent(generated), strict=True))
    return {"bins": bins, "top": 10 * max(1, int(np.ceil(np.max(bins) / 10)))}


def _percent(counts: Ints) -> list[float]:
    return [100 * int(count) / max(1, int(counts.sum())) for count in counts]
