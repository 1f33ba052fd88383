"""What the script that writes a release's examples shares with the tests that open them."""

import tarfile
from pathlib import Path

import numpy as np

RELEASES = Path(__file__).resolve().parent / "releases"
VERSIONS = sorted(folder.name for folder in RELEASES.glob("*.*.*"))
PLACEHOLDER = "/EXAMPLES"  # for the folder in which the examples were written


def unpack(version, folder):
    """The examples as if the release had written them in this folder."""
    with tarfile.open(RELEASES / version / "examples.tar.xz") as packed:
        for member in packed:
            file, content = folder / member.name, packed.extractfile(member).read()
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(content.replace(PLACEHOLDER.encode(), bytes(folder)))
    return folder


def pad_tables(root):
    """Only nuScenes tables of 100 MB are cached. A sparse file makes up the size."""
    with (root / "v1.0-mini" / "padding.json").open("wb") as file:
        file.truncate(100_000_000)


def summary(log):
    """Every part of a log, as a few numbers for each."""
    rig = log.rig
    return {
        "name": log.name,
        "synthetic": log.synthetic,
        "taxonomy": log.taxonomy.name,
        "shape": [rig.rings, rig.columns],
        "sweep": _numbers([rig.sweep.period_s, rig.sweep.start_azimuth_rad, rig.sweep.stamp]),
        "ego_from_lidar": _numbers(rig.ego_from_lidar),
        "cameras": {
            c.name: _numbers([*c.focal_px, *c.centre_px, *c.size_px, *c.ego_from_camera.flat])
            for c in rig.cameras
        },
        "frames": [_frame(frame) for frame in log.frames],
    }


def _frame(frame):
    scan = frame.scan()
    return {
        "number": frame.number,
        "time_s": frame.time_s,
        "world_from_lidar": _numbers(frame.world_from_lidar),
        "points": len(scan.points_m),
        "mean_point_m": _numbers(scan.points_m.mean(axis=0, dtype=float)),
        "mean_intensity": _numbers(scan.intensity.mean(dtype=float)),
        "offsets_s": _numbers(np.quantile(scan.offset_s, [0.1, 0.5, 0.9])),
        "rings": _counts(scan.ring),
        "labels": _counts(scan.label),
        "instances": _counts(scan.instance),
        "boxes": [
            {
                "track": box.track,
                "label": int(box.label),
                "moving": bool(box.moving),
                "world_from_box": _numbers(box.world_from_box),
                "size_m": _numbers(box.size_m),
            }
            for box in frame.boxes
        ],
        "shots": [_shot(shot) for shot in frame.shots],
    }


def _shot(shot):
    picture = shot.load()
    depth_m = picture.depth_m
    return {
        "camera": shot.camera,
        "time_s": shot.time_s,
        "world_from_camera": _numbers(shot.world_from_camera),
        "mean_colour": _numbers(picture.colour.mean(axis=(0, 1)) / 255),
        "mean_depth_m": None if depth_m is None else _numbers(depth_m[depth_m < np.inf].mean()),
        "labels": _counts(picture.label),
        "instances": _counts(picture.instance),
        "boxes": [
            f"{b.track} {b.label} {b.left} {b.top} {b.right} {b.bottom} {b.pixels}"
            for b in picture.boxes or ()
        ],
    }


def _numbers(values):
    return (np.ravel(values).astype(float).round(6) + 0.0).tolist()


def _counts(values):
    if values is None:
        return None
    return " ".join(f"{v}:{n}" for v, n in zip(*np.unique(values, return_counts=True), strict=True))
