"""Tiny datasets whose content is known, with manifests as `simgen run` would write them."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import simgen
from simgen.log.log import NUSCENES_TIMING, Box, Frame, Log, Rig, Scan
from simgen.log.poses import pose
from simgen.log.taxonomy import NUSCENES

RIG = Rig(pose((0.0, 0.0, 1.8)), NUSCENES_TIMING, rings=16, columns=128)
CAR_SIZE_M = np.array([4.4, 2.0, 1.6])
NAMES = {"nuscenes": ("scene-0061", "scene-0103"), "semantickitti": ("00", "08")}


def street(name, seed, frames):
    """Road inside a round wall, with one car. Another car stands behind the wall, unseen."""
    rng, made = np.random.default_rng(seed), []
    for number in range(frames):
        world_from_lidar = pose((100.0 + number, 50.0, 1.8), yaw_rad=0.7)
        lidar_from_car = pose((*rng.uniform(6, 10, 2), -1.0), yaw_rad=0.4)
        car, unseen = (
            Box(track, NUSCENES.id_of("car"), world_from_lidar @ lidar_from_box, CAR_SIZE_M)
            for track, lidar_from_box in (("car", lidar_from_car), ("unseen", pose((0, -30, -1))))
        )
        scan = _scan(replace(car, world_from_box=lidar_from_car))

        def load(labels, scan=scan):
            return scan if labels else replace(scan, label=None)

        made.append(Frame(number, number / 2, world_from_lidar, load, True, (car, unseen)))
    return Log(name, tuple(made), RIG, NUSCENES)


def _scan(car):
    ring, column = np.indices((RIG.rings, RIG.columns)).reshape(2, -1)
    azimuth_rad = RIG.sweep.start_azimuth_rad - 2 * np.pi * (column + 0.01) / RIG.columns
    slope = np.tan(np.radians(np.linspace(-24, 6, RIG.rings)))[ring]
    rays = np.stack([np.cos(azimuth_rad), np.sin(azimuth_rad), slope], axis=1)
    out_m = np.minimum(1.8 / np.maximum(-slope, 1e-3), 20.0)
    label = np.where(out_m < 20, NUSCENES.id_of("road"), NUSCENES.id_of("manmade"))
    for step_m in np.arange(16, 4, -0.25):
        hit = car.contains(rays * step_m, margin_m=-0.05) & (step_m < out_m)
        out_m[hit], label[hit] = step_m, car.label
    return Scan(
        (rays * out_m[:, None]).astype(np.float32),
        np.full(len(ring), 0.2, np.float32),
        ring.astype(np.uint16),
        RIG.sweep.offset_s(column / RIG.columns).astype(np.float32),
        label.astype(np.uint16),
    )


@pytest.fixture(scope="session")
def real(tmp_path_factory):
    """A training scene of 22 frames and a validation scene of 3, by format."""
    folder = tmp_path_factory.mktemp("real")
    return {
        format: simgen.write_log([street(train, 0, 22), street(val, 1, 3)], folder / format, format)
        for format, (train, val) in NAMES.items()
    }


@pytest.fixture
def generated(real, tmp_path):
    """Writes a dataset as if made from `real`. Frames 2 and 7 are held out, and 10 is labelled.

    `like` is the source's format, where that is another.
    """

    def generated(format="nuscenes", log=None, recipe=None, like=None, **clip):
        source_format, log = like or format, log or street("made", 2, 4)
        root = tmp_path / f"généré {len(list(tmp_path.glob('généré*')))}"
        simgen.write_log(log, root, format)
        manifest = json.loads((root / "simgen.json").read_text())
        manifest["recipe"] = {"name": "made", "poses": {"mode": "perturb"}, "objects": {}}
        manifest["recipe"] |= recipe or {}
        manifest["clips"][0] |= {
            "source": str(real[source_format]),
            "source_format": source_format,
            "source_scene": NAMES[source_format][0],
            "source_frames": list(range(len(log.frames))),
            "scans_read": [number for number in range(22) if number not in (2, 7)],
            "labels_read": [10],
            "held_out": [2, 7],
            "boxes_read": source_format == "nuscenes",
        } | clip
        (root / "simgen.json").write_text(json.dumps(manifest))
        return root

    return generated


@pytest.fixture
def plan_of(generated):
    """The plan of a bench, which trains nothing."""
    from simgen.benchmarks.perception.budgets import BUDGETS
    from simgen.benchmarks.perception.origin import open_generated
    from simgen.benchmarks.perception.plan import make_plan
    from simgen.benchmarks.perception.rows import choose_rows

    pytest.importorskip("mmdet3d")

    def plan_of(model="rangenet", sim=None, budget="smoke", classes="paper", real=None):
        rows, origin = choose_rows(None, None, True), open_generated(sim or generated(), real)
        return make_plan(model, rows, BUDGETS[budget], classes, 1, origin, None, False)

    return plan_of


@pytest.fixture
def moved(tmp_path):
    return lambda root: shutil.copytree(root, tmp_path / f"copy of {root.name}")


@pytest.fixture(name="street")
def street_fixture():
    return street
