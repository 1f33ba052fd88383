"""How sensors, tracks and fitted blocks are laid out as a cache entry's arrays."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from simgen.actors.actor import Actor
from simgen.actors.track import Track
from simgen.arrays import Array
from simgen.assets.asset import Asset
from simgen.assets.paint import PhotoPaint
from simgen.log import identity
from simgen.log.log import ScanTiming
from simgen.log.poses import Trajectory
from simgen.sensors.lidar import Lidar
from simgen.storage.cache import Arrays, groups, under
from simgen.world.protocol import Backend, FittedWorld, World


def pack(value: object) -> Array:
    """JSON as an array of bytes, with arrays in it as lists."""
    return np.frombuffer(json.dumps(value, default=np.ndarray.tolist).encode(), np.uint8)


def unpack(array: Array) -> Any:
    return json.loads(array.tobytes())


def lidar_arrays(lidar: Lidar) -> Arrays:
    assert lidar.ego_mask is not None
    facts = [identity.of_timing(lidar.timing), lidar.min_range_m, lidar.max_range_m]
    beams = np.stack([lidar.elevation_rad, lidar.height_m])
    mount = {} if lidar.mount is None else {"mount": lidar.mount}
    return {"beams": beams, "shadow": lidar.ego_mask, "facts": pack(facts), **mount}


def lidar_from(arrays: Mapping[str, Array]) -> Lidar:
    (elevation_rad, height_m), ego_mask = arrays["beams"], arrays["shadow"]
    timing, min_range_m, max_range_m = unpack(arrays["facts"])
    return Lidar(
        elevation_rad,
        height_m,
        ego_mask.shape[1],
        ScanTiming(*timing),
        min_range_m,
        max_range_m,
        ego_mask,
        mount=arrays.get("mount"),
    )


def tracks_array(tracks: Iterable[Track]) -> Array:
    return pack(
        [
            [t.id, t.label, t.size_m, t.path.times_s, t.path.poses, t.span_s, t.resting_attribute]
            for t in tracks
        ]
    )


def tracks_from(array: Array) -> list[Track]:
    return [
        Track(name, label, np.array(size_m), Trajectory(times_s, poses), tuple(span_s), attribute)
        for name, label, size_m, times_s, poses, span_s, attribute in unpack(array)
    ]


def actors_arrays(actors: Sequence[Actor]) -> Arrays:
    return {"tracks": tracks_array(a.track for a in actors)} | _worlds(a.world for a in actors)


def actors_from(arrays: Mapping[str, Array], backend: Backend) -> list[Actor]:
    worlds = groups(arrays)
    return [
        Actor(track, backend.load(worlds[str(number)]) if str(number) in worlds else None)
        for number, track in enumerate(tracks_from(arrays["tracks"]))
    ]


def assets_arrays(assets: Sequence[Asset]) -> Arrays:
    facts = pack([[asset.name, asset.kind, asset.size_m, asset.centre_m] for asset in assets])
    return {"facts": facts} | _worlds(asset.world for asset in assets)


def assets_from(arrays: Mapping[str, Array], backend: Backend) -> list[Asset]:
    worlds = groups(arrays)
    return [
        Asset(name, kind, np.array(size_m), backend.load(worlds[str(n)]), None, np.array(centre_m))
        for n, (name, kind, size_m, centre_m) in enumerate(unpack(arrays["facts"]))
    ]


def painted(assets: Sequence[Asset], arrays: Mapping[str, Array]) -> list[Asset]:
    paints = groups(arrays)
    return [
        replace(asset, paint=PhotoPaint.from_arrays(paints[str(n)])) if str(n) in paints else asset
        for n, asset in enumerate(assets)
    ]


def _worlds(worlds: Iterable[World | None]) -> Arrays:
    arrays: Arrays = {}
    for number, world in enumerate(worlds):
        if world is not None:
            arrays |= under(str(number), cast(FittedWorld, world).arrays())
    return arrays
