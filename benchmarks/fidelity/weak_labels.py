"""Point labels from wrong image labels alone, on the synthetic street.

    python -m simgen.benchmarks.fidelity.weak_labels

Each image's true labels are overwritten in patches. The run may read no point label.
"""

import json
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from simgen.api import open_log, run
from simgen.arrays import Ints
from simgen.evaluate.labels import Confusion
from simgen.log.log import Frame, Log, Scan
from simgen.log.poses import invert, transform
from simgen.recipe.schema import Recipe

WRONG_SHARE = 0.2
_PATCH_SHARES = (0.08, 0.25)  # of an image's sides
_KINDS = ("road", "sidewalk", "terrain", "vegetation", "manmade", "car", "pedestrian")


def measure(frames: int, cameras: Sequence[str], quality: str) -> dict[str, float]:
    log, rng = open_log("demo", "street-0"), np.random.default_rng(0)
    wrong = [log.taxonomy.id_of(kind) for kind in _KINDS]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "labels")
        for frame in log.keyframes[:frames]:
            for shot in frame.shots:
                if shot.load and shot.camera in cameras and (true := shot.load().label) is not None:
                    (folder / shot.camera).mkdir(parents=True, exist_ok=True)
                    image = Image.fromarray(corrupted(true, wrong, rng).astype(np.uint8))
                    image.save(folder / shot.camera / f"{frame.number:06d}.png")
        classes = {str(c.id): c.name for c in log.taxonomy.categories} | {"0": "ignore"}
        source: dict[str, Any] = {"path": "demo", "frames": {"count": frames}, "labelled": 0}
        source |= {"holdout": {"every": 5}, "image_labels": {"path": folder, "classes": classes}}
        keys = {"sources": [source], "poses": {"mode": "holdout"}, "raydrop": {"model": "field"}}
        recipe = Recipe.model_validate(keys | {"reconstruction": {"quality": quality}})
        made, confusion = open_log(run(recipe, Path(scratch, "out"))), Confusion()
        for real, ours in zip(log.keyframes[2:frames:5], made.keyframes, strict=True):
            scans = (_in_view(scan, real, log, cameras) for scan in (real.scan(), ours.scan()))
            confusion.add(next(scans), next(scans), (log.taxonomy, made.taxonomy))
    return confusion.figures()


def corrupted(label: Ints, classes: Sequence[int], rng: np.random.Generator) -> Ints:
    """With rectangles of one class each, until `WRONG_SHARE` of the pixels have changed."""
    changed = label.copy()
    while np.mean(changed != label) < WRONG_SHARE:
        size = (rng.uniform(*_PATCH_SHARES, 2) * label.shape).astype(int)
        top, left = rng.integers(1 - size, label.shape)
        changed[max(top, 0) : top + size[0], max(left, 0) : left + size[1]] = rng.choice(classes)
    return changed


def _in_view(scan: Scan, frame: Frame, log: Log, cameras: Sequence[str]) -> Scan:
    seen = np.zeros(len(scan), bool)
    for camera, shot in zip(log.rig.cameras, frame.shots, strict=True):
        camera_from_lidar = invert(shot.world_from_camera) @ frame.world_from_lidar
        place = camera.project(transform(camera_from_lidar, scan.points_m))
        seen |= ((place >= 0) & (place < camera.size_px)).all(axis=1) & (camera.name in cameras)
    return scan.select(seen)


def main() -> None:
    rigs = {"four cameras": ("front", "left", "back", "right"), "front camera": ("front",)}
    print(json.dumps({name: measure(30, rig, "standard") for name, rig in rigs.items()}, indent=2))


if __name__ == "__main__":
    main()
