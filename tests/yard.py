"""A walled yard scanned on the move, so that every point's true place is known."""

from dataclasses import dataclass

import numpy as np

from simgen.log.poses import invert, pose, rotate, transform

LOW_M, HIGH_M = np.array([-17.0, -9.0, 0.0]), np.array([26.0, 13.0, 30.0])
UNEVEN_DEG = np.array([-24, -19, -15, -12, -9.5, -7, -5, -3.5, -2.5, -2, -1.5, -1, 0, 1, 3, 7.0])
HEIGHTS_M = np.repeat([0.12, 0.21], 8)


def world_from_lidar(time_s):
    """8 m/s through a gentle bend."""
    time_s = np.asarray(time_s, float)
    return pose(np.stack([8 * time_s, 0.4 * time_s**2, 1.8 + 0 * time_s], -1), 0.1 * time_s)


@dataclass
class YardScan:
    """In firing order."""

    fired_m: np.ndarray
    world_m: np.ndarray
    deskewed_m: np.ndarray
    intensity: np.ndarray
    ring: np.ndarray
    offset_s: np.ndarray

    def kitti_order(self):
        return np.lexsort((np.arctan2(*self.fired_m.T[1::-1]) % (2 * np.pi), -self.ring))


def scan(time_s, elevations_deg=UNEVEN_DEG, heights_m=HEIGHTS_M, start_rad=np.pi, columns=360):
    column, ring = np.indices((columns, len(elevations_deg))).reshape(2, -1)
    share = (column + 0.5) / columns
    azimuth, elevation = start_rad - 2 * np.pi * share, np.radians(elevations_deg)[ring]
    ray = np.c_[np.cos(azimuth), np.sin(azimuth), np.tan(elevation)] * np.cos(elevation)[:, None]
    origin_m, offset_s = np.outer(heights_m[ring], [0, 0, 1]), 0.1 * (share - 0.5)
    poses = world_from_lidar(time_s + offset_s)
    start_m, direction = transform(poses, origin_m), rotate(poses, ray)
    with np.errstate(divide="ignore"):
        range_m = np.abs((np.where(direction > 0, HIGH_M, LOW_M) - start_m) / direction).min(axis=1)
    fired_m = origin_m + ray * range_m[:, None]
    world_m = transform(poses, fired_m)
    deskewed_m = transform(invert(world_from_lidar(time_s)), world_m)
    return YardScan(fired_m, world_m, deskewed_m, column % 256 / 255, ring, offset_s)


def pcd(**fields):
    """A binary PCD file's content."""
    table = np.rec.fromarrays(list(fields.values()), names=list(fields))
    types = [table.dtype[name] for name in fields]
    header = (
        f"VERSION 0.7\nFIELDS {' '.join(fields)}\n"
        f"SIZE {' '.join(str(t.itemsize) for t in types)}\n"
        f"TYPE {' '.join(t.kind.upper() for t in types)}\nPOINTS {len(table)}\nDATA binary\n"
    )
    return header.encode() + table.tobytes()


def xyz(points_m, dtype="f4"):
    return dict(zip("xyz", points_m.astype(dtype).T, strict=True))


def pose_lines(poses, separator=" "):
    return "".join(separator.join(map(repr, p[:3].ravel().tolist())) + "\n" for p in poses)
