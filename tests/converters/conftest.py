"""Small logs whose content is known, and fixtures that write them and read them back."""

from dataclasses import replace

import numpy as np
import pytest

from simgen import plugins
from simgen.log.instances import boxes_from_instances
from simgen.log.log import NUSCENES_TIMING, Box, Frame, Log, Rig, Scan
from simgen.log.poses import pose, transform
from simgen.log.taxonomy import NUSCENES


def _make_log(
    taxonomy=NUSCENES, timing=NUSCENES_TIMING, rings=32, columns=180, frames=3, kept=0.9, seed=0
):
    """A drive at 8 m/s inside a ring of wall, past a moving car, a parked car and a person."""
    rng = np.random.default_rng(seed)
    rig = Rig(pose((0.9, 0.0, 1.8), 0.01, 0.02), timing, rings, columns)
    world_from_start = pose((411.0, 1180.0, 0.0), yaw_rad=2.0)
    made = []
    for number in range(frames):
        time_s = 0.5 * number
        world_from_lidar = world_from_start @ pose((8 * time_s, 0, 0), 0.05 * time_s)
        world_from_lidar = world_from_lidar @ rig.ego_from_lidar
        things = [
            ("driving", "car", (12 + 8 * time_s, 0, 0.9), (4.5, 2.0, 1.8), True),
            ("parked", "car", (5, 6, 0.9), (4.5, 2.0, 1.8), False),
            ("waiting", "pedestrian", (4, -5, 0.9), (1.0, 1.0, 1.8), False),
        ]
        boxes = tuple(
            Box(track, taxonomy.id_of(kind), world_from_start @ pose(at), np.array(size), moves, n)
            for n, (track, kind, at, size, moves) in enumerate(things, start=1)
        )
        scan = _scan(rig, world_from_lidar, boxes, taxonomy, kept, rng)

        def load(labels, scan=scan):
            return scan if labels else replace(scan, label=None, instance=None)

        made.append(Frame(number, time_s, world_from_lidar, load, labelled=True, boxes=boxes))
    return Log("ring-road", tuple(made), rig, taxonomy, synthetic=True)


def _scan(rig, world_from_lidar, boxes, taxonomy, kept, rng):
    returns = rng.random((rig.rings, rig.columns)) < kept
    returns[0, 1] = True
    ring, column = np.nonzero(returns)
    azimuth_rad = rig.sweep.start_azimuth_rad - 2 * np.pi * (column + 0.01) / rig.columns
    slope = np.tan(np.radians(np.linspace(-24.0, 2.0, rig.rings)))[ring]
    ray = np.c_[np.cos(azimuth_rad), np.sin(azimuth_rad), slope]
    reach_m = np.full(len(ring), 30.0)
    label = rng.choice([taxonomy.id_of(kind) for kind in ("road", "manmade")], len(ring))
    instance = np.zeros(len(ring), np.uint16)
    for box in boxes:  # rays that pass through a box stop level with its centre
        box_m = np.hypot(*(box.world_from_box - world_from_lidar)[:2, 3])
        box_m += rng.uniform(-0.3, 0.3, len(ring))
        hit = box.contains(transform(world_from_lidar, ray * box_m[:, None]), margin_m=-0.01)
        reach_m[hit], label[hit], instance[hit] = box_m[hit], box.label, box.instance
    return Scan(
        (ray * reach_m[:, None]).astype(np.float32),
        (rng.integers(0, 256, len(ring)) / 255).astype(np.float32),
        ring.astype(np.uint16),
        rig.sweep.offset_s(column / rig.columns).astype(np.float32),
        label.astype(np.uint16),
        instance,
    )


@pytest.fixture(scope="session")
def make_log():
    return _make_log


@pytest.fixture(scope="session")
def write(tmp_path_factory):
    """Writes logs in a format, moves the dataset, and gives its root."""

    def write(format_name, *logs, names=None):
        staging = tmp_path_factory.mktemp("dataset") / "staging"
        staging.mkdir()
        for index, log in enumerate(logs):  # a writer for each scene, as separate processes have
            plugins.load("writers", format_name)(staging, len(logs), names).write(index, log)
        plugins.load("writers", format_name)(staging, len(logs), names).finish()
        return staging.rename(staging.with_name(format_name))

    return write


@pytest.fixture(scope="session")
def through(write):
    """A log after conversion to each of these formats in turn."""

    def through(log, *format_names):
        for name in format_names:
            root = write(name, boxes_from_instances(log) if name == "nuscenes" else log)
            source = plugins.load("readers", name)(root)
            log = source.read(source.scenes()[0])
        return log

    return through
