"""Scans as pictures, from above, as range images, merged, and over images."""

import base64
import io
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from PIL import Image, ImageDraw

from simgen.arrays import Array, Floats, Ints
from simgen.evaluate.projection import FARTHEST_M, off_vehicle
from simgen.log.camera import Camera
from simgen.log.footprint import Footprints
from simgen.log.log import Frame, Rig, Scan
from simgen.log.poses import assemble, invert, rotate, transform
from simgen.log.taxonomy import KINDS, Taxonomy
from simgen.world.heights import RAISED_M, heights_m

BACKGROUND = (14, 17, 23)
COLOURS = {
    "car": (255, 158, 0),
    "truck": (255, 99, 71),
    "bus": (255, 214, 64),
    "trailer": (214, 122, 60),
    "construction_vehicle": (233, 150, 120),
    "bicycle": (255, 105, 180),
    "motorcycle": (220, 60, 130),
    "pedestrian": (70, 140, 255),
    "barrier": (170, 170, 120),
    "traffic_cone": (255, 70, 40),
    "road": (0, 190, 180),
    "sidewalk": (165, 110, 215),
    "terrain": (150, 200, 90),
    "other_ground": (190, 90, 130),
    "vegetation": (30, 170, 60),
    "manmade": (222, 200, 165),
    "other": (150, 150, 160),
    "noise": (100, 100, 110),
}
INSERTED = (255, 60, 200)
TIMES = ((30, 110, 255), (30, 255, 130), (255, 220, 30), (255, 40, 70))  # from early to late
_TALL_M = 3.0
_BOX = (235, 235, 235)
_PALETTE = np.array([COLOURS[kind] for kind in KINDS])


def from_above(
    scan: Scan, frame: Frame, taxonomy: Taxonomy, reach_m: float = 40.0, pixels: int = 720
) -> Image.Image:
    """Forward is up. Inserted objects' boxes stand out from the log's own."""

    def to_pixels(points_m: Floats) -> Floats:
        return np.asarray(pixels / 2 * (1 - points_m[..., 1::-1] / reach_m))

    scan = off_vehicle(scan)
    scan = scan.select(np.argsort(scan.points_m[:, 2]))  # what is higher is drawn later
    column, row = to_pixels(scan.points_m).T.astype(int)
    shown = (np.minimum(row, column) > 0) & (np.maximum(row, column) < pixels)
    canvas, colours = np.full((pixels, pixels, 3), BACKGROUND, np.uint8), _colours(scan, taxonomy)
    for down, right in np.ndindex(2, 2):
        canvas[row[shown] - down, column[shown] - right] = colours[shown]
    picture = Image.fromarray(canvas)
    draw, lidar_from_world = ImageDraw.Draw(picture), invert(frame.world_from_lidar)
    poses = lidar_from_world @ np.reshape([box.world_from_box for box in frame.boxes], (-1, 4, 4))
    outlines = Footprints.of(poses, np.reshape([box.size_m for box in frame.boxes], (-1, 3)))
    rings = to_pixels(outlines.points_m(np.inf))[:, [2, 0, 1, 3, 2]]
    for box, corners in zip(frame.boxes, rings, strict=True):
        nose = [(corners[0] + corners[3]) / 2, corners[:4].mean(axis=0)]
        colour, width = (INSERTED, 2) if box.track.startswith("inserted-") else (_BOX, 1)
        draw.line(_flat(corners), colour, width)
        draw.line(_flat(nose), colour)
    middle = pixels / 2
    draw.polygon([middle, middle - 9, middle - 5, middle + 6, middle + 5, middle + 6], _BOX)
    return picture


def levelled(scan: Scan, frame: Frame, rig: Rig) -> tuple[Scan, Frame]:
    """As an upright LiDAR that faces forward would have them, in the same place."""
    rotation = assemble(rig.ego_from_lidar[:3, :3], np.zeros(3))
    return (
        replace(scan, points_m=rotate(rotation, scan.points_m)),
        replace(frame, world_from_lidar=frame.world_from_lidar @ invert(rotation)),
    )


def range_image(scan: Scan, rig: Rig, taxonomy: Taxonomy, pixels: int = 1080) -> Image.Image:
    """Forward is in the middle. Farther is darker, and a dropped ray is black."""
    scan = off_vehicle(scan)
    range_m, columns = np.linalg.norm(scan.points_m, axis=1), min(pixels, int(0.9 * rig.columns))
    azimuth_share = 0.5 - np.arctan2(scan.points_m[:, 1], scan.points_m[:, 0]) / (2 * np.pi)
    canvas = np.zeros((rig.rings, columns, 3), np.uint8)
    shade = np.interp(np.log(range_m), np.log([3, 80]), [1.0, 0.45])[:, None]
    canvas[-1 - scan.ring.astype(int), (azimuth_share * columns).astype(int) % columns] = (
        _colours(scan, taxonomy) * shade
    )
    return Image.fromarray(canvas).resize((pixels, 128), Image.Resampling.NEAREST)


def standing_points_m(scan: Scan, frame: Frame, rig: Rig) -> Floats:
    """(N, 3) in the world: walls, poles and vehicles, without the ground and the trees' crowns."""
    points_m = off_vehicle(scan).points_m.astype(float)
    points_m = points_m[np.linalg.norm(points_m, axis=1) < FARTHEST_M]
    height_m = heights_m(rotate(rig.ego_from_lidar, points_m))  # the pose may be wrong
    return transform(frame.world_from_lidar, points_m[(height_m > RAISED_M) & (height_m < _TALL_M)])


def merged(
    clouds_m: Sequence[Floats], corner_m: Floats, across_m: float, size_px: tuple[int, int]
) -> Image.Image:
    """(N, 2) clouds in time order, with the first axis to the right and the second up.

    Each has its colour of `TIMES`, and a pixel has their mean, so they mix where scans agree.
    """
    (width, height), stops = size_px, np.linspace(0, 1, len(TIMES))
    total, count = np.zeros((height, width, 3)), np.zeros((height, width, 1))
    for points_m, share in zip(clouds_m, np.linspace(0, 1, len(clouds_m)), strict=True):
        places_px = (points_m - corner_m) * (1, -1) * width / across_m
        column, row = places_px[((places_px >= 0) & (places_px < size_px)).all(axis=1)].T.astype(
            int
        )
        total[row, column] += [np.interp(share, stops, channel) for channel in np.transpose(TIMES)]
        count[row, column] += 1
    mean = 255 * total / np.maximum(total.max(axis=2, keepdims=True), 1)  # at full brightness
    return Image.fromarray(np.where(count > 0, mean, BACKGROUND).astype(np.uint8))


def over_image(
    scan: Scan,
    taxonomy: Taxonomy,
    colour: Ints,
    camera: Camera,
    camera_from_lidar: Floats,
    pixels: int = 720,
) -> Image.Image:
    """The image, `pixels` along its longer side, with a dot for each point that lies in view."""
    camera, scan = camera.scaled(pixels / max(camera.size_px)), off_vehicle(scan)
    canvas = np.array(Image.fromarray(colour).resize(camera.size_px, Image.Resampling.BICUBIC))
    places_px = camera.project(transform(camera_from_lidar, scan.points_m.astype(float)))
    shown = ((places_px >= 0) & (places_px < np.subtract(camera.size_px, 1))).all(axis=1)
    (column, row), colours = places_px[shown].T.astype(int), _colours(scan, taxonomy)[shown]
    for down, right in np.ndindex(2, 2):
        canvas[row + down, column + right] = colours
    return Image.fromarray(canvas)


def embedded(picture: Image.Image, photo: bool = False) -> str:
    """As a data URL. A palette is enough for scans, and a third of the size."""
    file, format = io.BytesIO(), "jpeg" if photo else "png"
    if photo:
        picture.save(file, format, quality=85, subsampling=0)  # or the dots lose their colours
    else:
        picture.quantize(64, Image.Quantize.FASTOCTREE).save(file, format)
    return f"data:image/{format};base64,{base64.b64encode(file.getvalue()).decode()}"


def _colours(scan: Scan, taxonomy: Taxonomy) -> Array:
    """By class, or by intensity where there are no labels."""
    if scan.label is not None:
        return _PALETTE[taxonomy.kinds(scan.label)]
    return np.asarray([50, 80, 130] + np.sqrt(scan.intensity.clip(0, 1))[:, None] * [205, 175, 60])


def _flat(points: Iterable[Floats]) -> list[float]:
    return [float(value) for point in points for value in point]
