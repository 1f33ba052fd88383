"""Boxes as a reader gives them when their nuScenes tables were saved wrongly."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from simgen.log.poses import assemble, invert, pose, yaw_of

MIRROR = np.diag([1.0, -1, 1, 1])


def each_box(change):
    """`change` takes a pose, a size, the frame and the rig, and gives a pose and a size."""

    def spoil(log):
        def box_of(box, frame):
            world_from_box, size_m = change(box.world_from_box, box.size_m, frame, log.rig)
            return replace(box, world_from_box=world_from_box, size_m=size_m)

        frames = (replace(f, boxes=tuple(box_of(b, f) for b in f.boxes)) for f in log.frames)
        return replace(log, frames=tuple(frames))

    return spoil


def posed(change):
    return each_box(lambda box, size_m, frame, rig: (change(box, frame, rig), size_m))


def sized(change):
    return each_box(lambda box, size_m, frame, rig: (box, change(size_m)))


def turned(change):
    return posed(lambda box, *_: pose(box[:3, 3], change(yaw_of(box))))


def scaled(factor):
    return each_box(lambda box, m, *_: (assemble(box[:3, :3], factor * box[:3, 3]), factor * m))


def w_last(box, *_):
    w, x, y, z = Rotation.from_matrix(box[:3, :3]).as_quat()  # as the reader takes them
    return assemble(Rotation.from_quat([x, y, z, w]).as_matrix(), box[:3, 3])


def of_frame(step):
    def spoil(log):
        boxes = {at - step: frame.boxes for at, frame in enumerate(log.frames)}
        frames = (replace(f, boxes=boxes.get(at, ())) for at, f in enumerate(log.frames))
        return replace(log, frames=tuple(frames))

    return spoil


in_lidar = posed(lambda box, f, _: pose(yaw_rad=np.pi / 2) @ invert(f.world_from_lidar) @ box)
at_bottom = each_box(lambda box, m, *_: (box @ pose((0, 0, -m[2] / 2)), m))
swapped = sized(lambda m: m[[1, 0, 2]])

FAULTS = {
    "in the LiDAR's frame": in_lidar,
    "in the ego's frame": posed(
        lambda box, f, rig: rig.ego_from_lidar @ invert(f.world_from_lidar) @ box
    ),
    "in a forward LiDAR frame": posed(lambda box, f, _: invert(f.world_from_lidar) @ box),
    "left-handed": posed(lambda box, *_: MIRROR @ box @ MIRROR),
    "z at the bottom": at_bottom,
    "length and width swapped": swapped,
    "height first": sized(lambda m: m[[1, 2, 0]]),
    "half extents": sized(lambda m: m / 2),
    "twice the size": sized(lambda m: m * 2),
    "sizes in centimetres": sized(lambda m: m * 100),
    "in centimetres": scaled(100),
    "in feet": scaled(1 / 0.3048),
    "w last": posed(w_last),
    "yaw mirrored": turned(np.negative),
    "yaw from y": turned(lambda yaw_rad: yaw_rad - np.pi / 2),
    "KITTI's camera yaw": turned(lambda yaw_rad: -yaw_rad - np.pi / 2),
    "radians taken for degrees": turned(np.radians),
    "of the next frame": of_frame(1),
    "of the frame before": of_frame(-1),
    "as a detector saves them": lambda log: in_lidar(swapped(at_bottom(log))),
}
# No key undoes these.
LOSSES = {
    "degrees taken for radians": turned(np.degrees),
    "far away": posed(lambda box, *_: pose((1000, 0, 0)) @ box),
    "in the air": posed(lambda box, *_: pose((0, 0, 30)) @ box),
    "5 m aside": posed(lambda box, *_: pose((3, 4, 0)) @ box),
}
