"""Drawing one clip's poses and new objects."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.spatial import cKDTree

from simgen.actors.actor import INSET_M, Actor
from simgen.actors.track import Track
from simgen.arrays import Floats, Ints
from simgen.assets.asset import Asset
from simgen.assets.classes import inserted_class
from simgen.log.footprint import Footprints
from simgen.log.poses import Trajectory, invert
from simgen.recipe.schema import Insertion
from simgen.reconstruction.scene import FittedScene
from simgen.scenario.ego import PathSegment, waypoints_m
from simgen.scenario.insert import ObjectSpawner, SpawnRequest
from simgen.scenario.roads import Route
from simgen.scenario.schedule import Clip
from simgen.scenario.script import Script
from simgen.simulation.asset_pool import AssetPool
from simgen.simulation.edits import BlockCache
from simgen.simulation.settings import SimulationSettings


@dataclass(frozen=True, eq=False)
class ClipPlan:
    times_s: Floats  # (T,)
    blocks: Ints  # (T,) the block that draws each frame
    ego: Trajectory  # world_from_ego; it may have more poses than the clip has frames
    tracks: dict[int, list[Track]]  # the log's own objects, by block
    inserted: list[Actor]
    assets: list[str]  # the name of each inserted object's asset
    unplaced: int  # objects for which there was no room
    replaced: int  # frames whose wanted pose would have seen too little of what the log saw
    waypoints_m: Floats | None  # (T, 4, 2)
    scripts: dict[str, Script] = field(default_factory=dict)  # of inserted objects, by their ids


def recorded_drive(scene: FittedScene) -> Trajectory:
    """`world_from_ego`, with the refined poses."""
    path = scene.preprocessed.path
    return Trajectory(path.times_s, path.poses @ invert(scene.log.rig.ego_from_lidar))


def visits(settings: SimulationSettings, scene: FittedScene) -> list[Floats]:
    """For each block, the times of the frames that the recipe's mode visits."""
    times_s = np.array([f.time_s for f in scene.selection.visited(settings.poses.mode)])
    if settings.trajectory is None:
        return [times_s[scene.block_at(times_s) == block] for block in range(len(scene.blocks))]
    poses, own_s = settings.trajectory
    if own_s is None:
        step_s = np.median(np.diff(times_s)) if len(times_s) > 1 else 0.1
        own_s = step_s * np.arange(len(poses))
    return [times_s[0] + own_s - own_s[0]]


def plan_clip(
    settings: SimulationSettings,
    clip: Clip,
    scene: FittedScene,
    block_cache: BlockCache,
    asset_pool: AssetPool,
) -> ClipPlan:
    rig, times_s = scene.log.rig, clip.times_s
    # Each purpose has its own stream, so that adding objects leaves the poses as they were.
    pose_rng, object_rng = np.random.default_rng([settings.seed, clip.scene, clip.repeat]).spawn(2)
    recorded = recorded_drive(scene)
    beside_s, poses = times_s, recorded.at(times_s)
    if settings.trajectory is not None:
        beside_s, poses = _from_file(settings.trajectory[0][: len(times_s)], scene)
    blocks, tracks, replaced = scene.block_at(beside_s), {}, 0
    for block in np.unique(blocks).tolist():
        own, edited = blocks == block, block_cache.get(scene, block)
        tracks[block] = edited.tracks
        segment = PathSegment(
            times_s[own], recorded.at(beside_s[own]), rig, edited.roads, edited.tracks
        )
        if settings.poses.mode == "perturb":
            poses[own], count = segment.perturbed(settings.poses, pose_rng)
        elif settings.poses.mode == "lateral":
            poses[own], count = segment.constrained(
                segment.shifted(np.array([0.0, clip.left_m, 0.0]))
            )
        else:
            poses[own], count = (
                segment.constrained(poses[own]) if settings.trajectory else (poses[own], 0)
            )
        replaced += count
    ego = Trajectory(times_s, poses)
    plan = ClipPlan(times_s, blocks, ego, tracks, [], [], 0, replaced, None)
    if settings.poses.mode in ("replay", "holdout"):
        plan = replace(plan, ego=recorded)
    if settings.poses.mode == "lateral":
        plan = replace(plan, waypoints_m=waypoints_m(recorded, times_s, poses))
    return _populated(plan, scene, block_cache, asset_pool, object_rng) if asset_pool else plan


def _from_file(wanted: Floats, scene: FittedScene) -> tuple[Floats, Floats]:
    """The time of the nearest recorded pose, and `world_from_ego` with that pose's correction."""
    recorded = np.array([frame.world_from_lidar for frame in scene.log.frames])
    nearest, path = cKDTree(recorded[:, :3, 3]).query(wanted[:, :3, 3])[1], scene.preprocessed.path
    poses = path.poses[nearest] @ invert(recorded[nearest]) @ wanted
    return path.times_s[nearest], poses @ invert(scene.log.rig.ego_from_lidar)


def _populated(
    plan: ClipPlan,
    scene: FittedScene,
    block_cache: BlockCache,
    asset_pool: AssetPool,
    rng: np.random.Generator,
) -> ClipPlan:
    rig, route = scene.log.rig, Route.of(recorded_drive(scene))
    inserted: list[Actor] = []
    names, scripts = [], {}

    def draw(insertion: Insertion, assets: list[Asset]) -> tuple[Asset, SpawnRequest]:
        asset = assets[rng.integers(len(assets))]
        kind, label = inserted_class(insertion.kind, scene.log.taxonomy)
        name, size_m = f"inserted-{len(inserted) + 1}", asset.size_m + 2 * INSET_M
        return asset, SpawnRequest(name, label, kind, size_m, insertion.speed_m_s)

    def add(asset: Asset, track: Track) -> None:
        inserted.append(Actor(track, asset.world, inserted=True, paint=asset.paint))
        names.append(asset.name)

    scripted = [entry for entry in asset_pool if entry[0].track]
    for insertion, assets in scripted:  # first, so that the others keep out of their way
        if min(mark.along_m for mark in insertion.track) <= route.along_m[-1]:
            asset, request = draw(insertion, assets)
            seat = partial(_seated, scene, block_cache, route)
            script = Script.of(request, insertion.track, insertion.trigger_m, route, seat)
            scripts[request.id], cue_m = script, script.cue_m(rig)
            start_s = np.inf if cue_m > route.length_m else route.time_s(cue_m).item()
            add(asset, script.track(start_s))
    others = {track.id: track for tracks in plan.tracks.values() for track in tracks}
    taken = [*others.values(), *(actor.track for actor in inserted)]
    spawner = ObjectSpawner(plan.ego, plan.times_s, rig, taken, rng)
    free = [entry for entry in asset_pool if not entry[0].track]
    wanted = [entry for entry in free for _ in range(rng.integers(*entry[0].count, endpoint=True))]
    blocks = np.sort(rng.choice(plan.blocks, len(wanted))).tolist()
    for entry, block in zip(wanted, blocks, strict=True):
        asset, request = draw(*entry)
        if track := spawner.place(request, block_cache.get(scene, block).roads):
            add(asset, track)
    unplaced = len(scripted) + len(wanted) - len(inserted)
    return replace(plan, inserted=inserted, assets=names, unplaced=unplaced, scripts=scripts)


def _seated(
    scene: FittedScene,
    block_cache: BlockCache,
    route: Route,
    along_m: Floats,
    outline: Footprints,
    height_m: float,
) -> Floats:
    """Each pose on the ground of the block that it lies in."""
    blocks, poses = scene.block_at(route.time_s(along_m)), np.empty((len(along_m), 4, 4))
    for block in np.unique(blocks).tolist():
        seated, _ = block_cache.get(scene, block).roads.ground.place_boxes(outline, height_m)
        poses[blocks == block] = seated[blocks == block]
    return poses
