"""The same few metres of a real and of a generated scan from above, coloured by intensity."""

import base64
import io
from dataclasses import dataclass, replace

import numpy as np
from PIL import Image

from simgen.arrays import Floats, Ints
from simgen.evaluate.pictures import BACKGROUND
from simgen.evaluate.projection import off_vehicle
from simgen.log.log import Scan
from simgen.log.poses import rotate

ACROSS_M = 10.0
PIXELS = 720
_AWAY_M = 7.5  # from the sensor to the middle of a close-up
_OVERHEAD_M = 0.5  # above the sensor; the trees' crowns would hide the ground
_CELL_PX = 18
_COLOURS = 48
_DIRECTIONS = (
    "ahead",
    "ahead left",
    "left",
    "behind left",
    "behind",
    "behind right",
    "right",
    "ahead right",
)


@dataclass(frozen=True)
class CloseUp:
    place: str
    pictures: dict[str, str]  # data URLs by title: the source's, then the generated one
    intensities: tuple[float, float]  # at the two ends of `colour_scale`


def close_up(
    real: Scan, generated: Scan, ego_from_lidar: Floats, name: str, synthetic: bool = False
) -> CloseUp | None:
    """The real scan alone decides the place and the scale. None if it has no points nearby."""
    real, generated = (_upright(scan, ego_from_lidar) for scan in (real, generated))
    turns_rad = np.linspace(0, 2 * np.pi, len(_DIRECTIONS), endpoint=False)
    middles_m = _AWAY_M * np.c_[np.cos(turns_rad), np.sin(turns_rad)]
    views = [_in_view(real, middle_m) for middle_m in middles_m]
    best = int(np.argmax([len(np.unique(at_px // _CELL_PX @ [PIXELS, 1])) for at_px, _ in views]))
    if not len(views[best][1]):
        return None
    low, high = np.quantile(views[best][1], [0.02, 0.98]).tolist()
    span = (low, max(high, low + 0.01))
    pictures = {
        "Synthetic source" if synthetic else "Real": _picture(*views[best], span),
        "Generated": _picture(*_in_view(generated, middles_m[best]), span),
    }
    return CloseUp(f"{name}, {_DIRECTIONS[best]}", pictures, span)


def colour_scale() -> Ints:
    """(colours, 3) Turbo, without the ends that are too dark for the background."""
    from matplotlib import colormaps

    return np.asarray(colormaps["turbo"](np.linspace(0.08, 0.92, _COLOURS), bytes=True)[:, :3])


def _upright(scan: Scan, ego_from_lidar: Floats) -> Scan:
    """In the vehicle's axes, with what is higher coming later."""
    scan = off_vehicle(scan)
    scan = replace(scan, points_m=rotate(ego_from_lidar, scan.points_m))
    scan = scan.select(scan.points_m[:, 2] < _OVERHEAD_M)
    return scan.select(np.argsort(scan.points_m[:, 2], kind="stable"))


def _in_view(scan: Scan, middle_m: Floats) -> tuple[Ints, Floats]:
    """(N, 2) rows and columns with forward up, and (N,) intensities."""
    at_px = PIXELS * (0.5 - (scan.points_m[:, :2] - middle_m) / ACROSS_M)
    shown = ((at_px >= 0) & (at_px < PIXELS - 1)).all(axis=1)
    return at_px[shown].astype(int), scan.intensity[shown]


def _picture(at_px: Ints, intensity: Floats, span: tuple[float, float]) -> str:
    """Both pictures of a pair have one palette, so a colour means the same in either."""
    canvas = np.zeros((PIXELS, PIXELS), np.uint8)
    dots_px = (at_px[:, None] + list(np.ndindex(2, 2))).reshape(-1, 2)
    canvas[tuple(dots_px.T)] = np.rint(np.interp(intensity, span, (1, _COLOURS))).repeat(4)
    picture, file = Image.fromarray(canvas), io.BytesIO()
    picture.putpalette([*BACKGROUND, *colour_scale().ravel().tolist()])
    picture.save(file, "png")
    return f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"
