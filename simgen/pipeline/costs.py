"""What work costs in time and disk, and whether the disks have room for it.

The figures are for two cores and `quality: standard`. docs/results.md gives them too.
"""

import shutil
from dataclasses import astuple, dataclass
from pathlib import Path

from simgen.errors import SimgenError
from simgen.files import nearest_existing, readable_size
from simgen.storage.cache import MAKE_ROOM, Cache

MEASURED_CORES = 2
_FRAME_RAYS = 32 * 1084  # measured on nuScenes scenes of 40 such frames
_SCENE_RAYS = 40 * _FRAME_RAYS

_FIT_S_PER_RAY = 33 / _SCENE_RAYS  # with preprocessing
_RAYDROP_S_PER_RAY = 21 / _SCENE_RAYS
_RAYDROP_BLOCKS = 4
_FRAME_S_PER_RAY = 0.058 / _FRAME_RAYS
_FRAME_BYTES_PER_RAY = 0.8e6 / _FRAME_RAYS
_FIT_BYTES_PER_RAY = 100e6 / _SCENE_RAYS
_MOST_FIT_BYTES = 150e6  # further scans of a block mostly show the same surfaces again
_TIME_FACTOR = {"draft": 0.35, "standard": 1.0, "best": 3.0}

_IMAGE_PIXELS = 400 * 225
_COLOUR_S_PER_PIXEL = 114 / (35 * _IMAGE_PIXELS)
_COLOUR_BYTES_PER_PIXEL, _COLOUR_BYTES = 20.0, (20e6, 130e6)  # the mask, and the largest tables
_S_PER_PIXEL = 0.47 / _IMAGE_PIXELS
_BYTES_PER_PIXEL = 1.5  # of colour, depth and labels


@dataclass(frozen=True)
class Cost:
    time_s: float = 0.0
    output_bytes: float = 0.0
    cache_bytes: float = 0.0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))


def of_fit(rays: int, quality: str) -> Cost:
    """Of one block whose scans have this many rays in all."""
    size_bytes = min(rays * _FIT_BYTES_PER_RAY, _MOST_FIT_BYTES)
    return Cost(rays * _FIT_S_PER_RAY * _TIME_FACTOR[quality], cache_bytes=size_bytes)


def of_colours(pixels: int, quality: str) -> Cost:
    """Of one block whose images have this many pixels in all, at the size that is fitted."""
    size_bytes = _COLOUR_BYTES[0] + min(pixels * _COLOUR_BYTES_PER_PIXEL, _COLOUR_BYTES[1])
    return Cost(pixels * _COLOUR_S_PER_PIXEL * _TIME_FACTOR[quality], cache_bytes=size_bytes)


def of_raydrop(block_rays: list[int], quality: str) -> Cost:
    rays = sum(block_rays) * min(1.0, _RAYDROP_BLOCKS / max(1, len(block_rays)))
    return Cost(rays * _RAYDROP_S_PER_RAY * _TIME_FACTOR[quality])


def of_frames(frames: int, rays: int, pixels: int = 0) -> Cost:
    """`rays` and `pixels` are those of one frame."""
    return Cost(
        frames * (rays * _FRAME_S_PER_RAY + pixels * _S_PER_PIXEL),
        frames * (rays * _FRAME_BYTES_PER_RAY + pixels * _BYTES_PER_PIXEL),
    )


def check_room(cost: Cost, folder: Path) -> None:
    output, cache = nearest_existing(folder), nearest_existing(Cache().folder)
    beside = cost.cache_bytes if output.stat().st_dev == cache.stat().st_dev else 0.0
    for named, place, needed, remedy in (
        (cache, cache, cost.cache_bytes, MAKE_ROOM),
        (folder, output, cost.output_bytes + beside, "Free some, or choose another with --out."),
    ):
        if needed > (free := shutil.disk_usage(place).free):
            raise SimgenError(
                f"{named}: the work needs about {readable_size(needed)} on this disk, which has "
                f"{readable_size(free)} of free space. {remedy}"
            )


def readable_time(time_s: float) -> str:
    if time_s < 100:
        return f"{max(1, round(time_s))} s"
    return f"{time_s / 60:.0f} min" if time_s < 6000 else f"{time_s / 3600:.1f} h"
