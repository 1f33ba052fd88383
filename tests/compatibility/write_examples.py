"""Has the installed release write one tiny synthetic example of each format that it stores."""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import numpy as np
from compatibility.examples import PLACEHOLDER, RELEASES, pad_tables, summary
from PIL import Image

import simgen
from simgen.log.camera import Camera, Picture, Shot
from simgen.log.log import NUSCENES_SWEEP, Box, Frame, Log, Rig, Scan
from simgen.log.poses import pose, rotate
from simgen.log.taxonomy import NUSCENES

# Cache keys hash poses to the bit, so these must be read back without rounding on any processor.
# The LiDAR faces left, which nuScenes stores as no rotation.
EGO_FROM_LIDAR = np.array([[0.0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 1.5], [0, 0, 0, 1]])
CAMERA = Camera("front", pose((0.0, 0.0, 1.5)), (24.0, 24.0), (23.5, 15.5), (48, 32))
RIG = Rig(EGO_FROM_LIDAR, NUSCENES_SWEEP, rings=16, columns=192, cameras=(CAMERA,))
YARD_M = np.array([[-2.5, -3.0, 0.0], [6.5, 3.0, 9.0]])
PERSON = Box(
    "person", NUSCENES.id_of("pedestrian"), pose((2.5, 1.75, 0.875)), np.array([0.75, 0.75, 1.75])
)
KINDS = ("road", "manmade", "pedestrian")
LABELS = np.uint16([NUSCENES.id_of(kind) for kind in KINDS])
INTENSITIES = np.float32([0.1, 0.4, 0.7])
COLOURS = np.uint8([(70, 70, 80), (200, 140, 90), (30, 90, 200)])
CITYSCAPES_IDS = np.uint8([0, 2, 11])

SOURCE = {"path": "source", "holdout": [3]}
COMMON = {"sources": [SOURCE], "raydrop": {"model": "field", "sample": False}}
RECIPES = {
    "nerf": COMMON
    | {
        "reconstruction": {"backend": "nerf", "quality": "draft"},
        "sensor": {"cameras": "source"},
        "poses": {"mode": "lateral", "offsets_m": [0.0, -0.5]},
        "objects": {
            "insert": [{"class": "pedestrian", "track": [{"along_m": 3.0, "left_m": -2.0}]}]
        },
        "raydrop": {"model": "unet", "sample": False},
        "samples": 4,
        "output": {"format": "nuscenes"},
    },
    "surfel": COMMON
    | {
        "sources": [SOURCE | {"labelled": 0, "image_labels": {"path": "image-labels"}}],
        "reconstruction": {"backend": "surfel", "quality": "draft"},
        "sensor": {"cameras": "source"},
        "samples": 3,
        "output": {"format": "semantickitti"},
    },
    "mesh": COMMON
    | {
        "reconstruction": {"backend": "mesh", "quality": "draft"},
        "poses": {"mode": "holdout"},
        "output": {"format": "nuscenes"},
    },
}
BRAKING = {
    "sources": [{"path": "demo", "frames": {"last": 10}, "labelled": 0}],
    "sensor": {"lidar": {"elevations_deg": [-10, -5, -3, -1], "columns": 360}},
    "raydrop": {"model": "field"},
    "objects": {
        "remove": [{"moving": True}, {"moving": False}],
        "insert": [
            {
                "class": "car",
                "from": "procedural",
                "trigger_m": 12,
                "track": [{"along_m": 20}, {"along_m": 21, "time_s": 1}],
            }
        ],
    },
    "drive": {"world": "exact", "sweep": {"speed_m_s": [8], "trigger_m": [12]}},
}
# Ends the process just before it renames a file whose path holds the first argument.
KILLED = """
import os, sys
from simgen.cli import main
part = sys.argv.pop(1)
sys.addaudithook(lambda e, a: os._exit(9) if e == "os.rename" and part in str(a[0]) else None)
main()
"""


def cast(origins_m, directions):
    """Each ray's range and place in KINDS, in a walled yard with one person."""
    directions = np.where(directions == 0, 1e-9, directions)
    exits_m = ((YARD_M[:, None] - origins_m) / directions).max(axis=0)
    range_m, kind = exits_m.min(axis=1), np.where(exits_m.argmin(axis=1) == 2, 0, 1)
    body_m = PERSON.world_from_box[:3, 3] + np.outer([-0.45, 0.45], PERSON.size_m)
    slabs_m = (body_m[:, None] - origins_m) / directions
    near_m, far_m = slabs_m.min(axis=0).max(axis=1), slabs_m.max(axis=0).min(axis=1)
    hit = (near_m > 0) & (near_m < far_m) & (near_m < range_m)
    return np.where(hit, near_m, range_m), np.where(hit, 2, kind)


def kinds_in_image(place_m):
    return cast(place_m, CAMERA.directions().reshape(-1, 3))[1].reshape(CAMERA.size_px[::-1])


def frame(number):
    time_s, place_m = number / 2, np.array([number / 2, 0.0, 1.5])
    ring, column = np.indices((RIG.rings, RIG.columns)).reshape(2, -1)
    share = (column + 0.01) / RIG.columns
    azimuth_rad = RIG.sweep.start_azimuth_rad - 2 * np.pi * share
    slope = np.tan(np.radians(np.linspace(-40, 5, RIG.rings)))[ring]
    rays = np.stack([np.cos(azimuth_rad), np.sin(azimuth_rad), slope], axis=1)
    rays = rotate(EGO_FROM_LIDAR, rays)
    offset_s = RIG.sweep.offset_s(share)
    moved_m = np.outer(offset_s, [1.0, 0.0, 0.0])
    range_m, kind = cast(place_m + moved_m, rays)
    points_m = moved_m + rays * range_m[:, None]
    scan = Scan(
        (np.round(points_m @ EGO_FROM_LIDAR[:3, :3] * 256) / 256).astype(
            np.float32
        ),  # packs smaller
        INTENSITIES[kind],
        ring.astype(np.uint16),
        offset_s.astype(np.float32),
        LABELS[kind],
        (kind == 2).astype(np.uint16),
    )
    # A patch of wall returns nothing, so that ray drop has something to learn.
    scan = scan.select((points_m[:, 1] > -2.9) | (np.abs(points_m[:, 0] + place_m[0]) > 1))

    def load(labels):
        return scan if labels else replace(scan, label=None, instance=None)

    picture = Picture(COLOURS[kinds_in_image(place_m)])
    shot = Shot(CAMERA.name, time_s, pose(place_m), lambda: picture)
    boxes = (replace(PERSON, instance=1),)
    world_from_lidar = pose((place_m[0], 0.0, 0.0)) @ EGO_FROM_LIDAR
    return Frame(number, time_s, world_from_lidar, load, True, boxes, shots=(shot,))


def command(*arguments, killed_at=None):
    start = ["-c", KILLED, killed_at] if killed_at else ["-m", "simgen"]
    status = subprocess.run([sys.executable, *start, *arguments]).returncode
    assert status == (9 if killed_at else 0), arguments


def write_all():
    log = Log("yard", tuple(map(frame, range(7))), RIG, NUSCENES, "A walled yard", synthetic=True)
    simgen.write_log(log, "source", "nuscenes")
    Path("image-labels").mkdir()
    for stored in simgen.open_log("source").frames:
        ids = CITYSCAPES_IDS[kinds_in_image(stored.world_from_lidar[:3, 3])]
        Image.fromarray(ids).save(f"image-labels/{stored.shots[0].file.stem}.png")
    for name, recipe in (RECIPES | {"braking": BRAKING}).items():
        Path(f"{name}.yaml").write_text(json.dumps(recipe, indent=1))
    for name in RECIPES:
        command("run", f"{name}.yaml", "--out", name)
    command("run", "nerf.yaml", "--out", "draft", killed_at="1.partial")
    command("run", "mesh.yaml", "--out", "whole", killed_at="dataset/simgen.json")
    padded = Path(shutil.copytree("source", "padded"))
    pad_tables(padded)
    simgen.open_log(padded)
    shutil.rmtree(padded)
    os.environ["SIMGEN_CACHE"] = str(Path("scratch").absolute())  # trained weights are large
    command("drive", "braking.yaml", "--out", "braking")
    row = "--model", "rangenet", "--pretrain", "sim", "--budget", "smoke"
    command("bench", *row, "--sim", "nerf", "--out", "bench")
    shutil.rmtree("scratch")


def expected():
    datasets = {}
    for name in ("source", *RECIPES):
        clips = json.loads(Path(name, "simgen.json").read_text())["clips"]
        datasets[name] = {c["name"]: summary(simgen.open_log(name, c["name"])) for c in clips}
    return {"cache": sorted(f.stem for f in Path("cache").glob("*.h5")), "datasets": datasets}


def pack(folder, archive):
    """Without owners, dates or this machine's paths."""
    with tarfile.open(archive, "w:xz", preset=9) as packed:
        for file in sorted(path for path in folder.rglob("*") if path.is_file()):
            content = file.read_bytes()
            if file.suffix == ".pkl" and bytes(folder) in content:
                continue  # a path in a pickle cannot be replaced as text
            if file.suffix != ".h5":
                content = content.replace(bytes(folder), PLACEHOLDER.encode())
            for path in (folder, sys.prefix, Path(simgen.__file__).parent):
                assert os.fsencode(path) not in content, file
            member = tarfile.TarInfo(file.relative_to(folder).as_posix())
            member.size = len(content)
            packed.addfile(member, io.BytesIO(content))


def main():
    release = RELEASES / version("simgen-lidar")
    release.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        os.chdir(folder)
        os.environ["SIMGEN_CACHE"] = str(folder / "cache")
        write_all()
        (release / "expected.json").write_text(json.dumps(expected(), indent=1) + "\n")
        pack(folder, release / "examples.tar.xz")


if __name__ == "__main__":
    main()
