"""Drawing one clip's poses and new objects."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from simgen.actors.actor import INSET_M, Actor
from simgen.actors.track import Track
from simgen.arrays import Floats, Ints
from simgen.log.poses import Trajectory, invert
from simgen.pipeline.fitted import FittedScene
from simgen.pipeline.job import Job, inserted_class
from simgen.pipeline.stage import Stages
from simgen.pipeline.stock import Stock
from simgen.scenario.ego import Leg, waypoints_m
from simgen.scenario.insert import Placer, Wish
from simgen.scenario.schedule import Clip


@dataclass(frozen=True, eq=False)
class Plan:
    times_s: Floats  # (T,)
    blocks: Ints  # (T,) the block that draws each frame
    ego: Trajectory  # world_from_ego; it may have more poses than the clip has frames
    tracks: dict[int, list[Track]]  # the log's own objects, by block
    inserted: list[Actor]
    assets: list[str]  # the name of each inserted object's asset
    unplaced: int  # objects for which there was no room
    replaced: int  # frames whose wanted pose would have seen too little of what the log saw
    waypoints_m: Floats | None  # (T, 4, 2)


def visits(job: Job, scene: FittedScene) -> list[Floats]:
    """For each block, the times of the frames that the recipe's mode visits."""
    times_s = np.array([f.time_s for f in scene.selection.visited(job.recipe.poses.mode)])
    if job.trajectory is None:
        return [times_s[scene.block_at(times_s) == block] for block in range(len(scene.blocks))]
    poses, own_s = job.trajectory
    if own_s is None:
        step_s = np.median(np.diff(times_s)) if len(times_s) > 1 else 0.1
        own_s = step_s * np.arange(len(poses))
    return [times_s[0] + own_s - own_s[0]]


def plan_clip(
    job: Job,
    clip: Clip,
    scene: FittedScene,
    stages: Stages,
    stock: Stock,
) -> Plan:
    settings, rig, times_s = job.recipe.poses, scene.log.rig, clip.times_s
    # Each purpose has its own stream, so that adding objects leaves the poses as they were.
    pose_rng, object_rng = np.random.default_rng([job.recipe.seed, clip.scene, clip.repeat]).spawn(
        2
    )
    lidar_from_ego, path = invert(rig.ego_from_lidar), scene.survey.path
    recorded = Trajectory(path.times_s, path.poses @ lidar_from_ego)
    beside_s, poses = times_s, recorded.at(times_s)
    if job.trajectory is not None:
        beside_s, poses = _from_file(job.trajectory[0][: len(times_s)], scene)
    blocks, tracks, replaced = scene.block_at(beside_s), {}, 0
    for block in np.unique(blocks).tolist():
        own, stage = blocks == block, stages.get(scene, block)
        tracks[block] = stage.tracks
        leg = Leg(times_s[own], recorded.at(beside_s[own]), rig, stage.roads, stage.tracks)
        if settings.mode == "perturb":
            poses[own], count = leg.perturbed(settings, pose_rng)
        elif settings.mode == "lateral":
            poses[own], count = leg.sensible(leg.shifted(np.array([0.0, clip.left_m, 0.0])))
        else:
            poses[own], count = leg.sensible(poses[own]) if job.trajectory else (poses[own], 0)
        replaced += count
    ego = Trajectory(times_s, poses)
    plan = Plan(times_s, blocks, ego, tracks, [], [], 0, replaced, None)
    if settings.mode in ("replay", "holdout"):
        plan = replace(plan, ego=recorded)
    if settings.mode == "lateral":
        plan = replace(plan, waypoints_m=waypoints_m(recorded, times_s, poses))
    return _populated(plan, scene, stages, stock, object_rng) if stock else plan


def _from_file(wanted: Floats, scene: FittedScene) -> tuple[Floats, Floats]:
    """The time of the nearest recorded pose, and `world_from_ego` with that pose's correction."""
    recorded = np.array([frame.world_from_lidar for frame in scene.log.frames])
    nearest, path = cKDTree(recorded[:, :3, 3]).query(wanted[:, :3, 3])[1], scene.survey.path
    poses = path.poses[nearest] @ invert(recorded[nearest]) @ wanted
    return path.times_s[nearest], poses @ invert(scene.log.rig.ego_from_lidar)


def _populated(
    plan: Plan,
    scene: FittedScene,
    stages: Stages,
    stock: Stock,
    rng: np.random.Generator,
) -> Plan:
    others = {track.id: track for tracks in plan.tracks.values() for track in tracks}
    placer = Placer(plan.ego, plan.times_s, scene.log.rig, list(others.values()), rng)
    wanted = [entry for entry in stock for _ in range(rng.integers(*entry[0].count, endpoint=True))]
    inserted: list[Actor] = []
    names = []
    blocks = np.sort(rng.choice(plan.blocks, len(wanted))).tolist()
    for (insertion, assets), block in zip(wanted, blocks, strict=True):
        asset = assets[rng.integers(len(assets))]
        kind, label = inserted_class(insertion.kind, scene.log.taxonomy)
        size_m = asset.size_m + 2 * INSET_M
        wish = Wish(f"inserted-{len(inserted) + 1}", label, kind, size_m, insertion.speed_m_s)
        if track := placer.place(wish, stages.get(scene, block).roads):
            inserted.append(Actor(track, asset.world, inserted=True))
            names.append(asset.name)
    return replace(plan, inserted=inserted, assets=names, unplaced=len(wanted) - len(inserted))
