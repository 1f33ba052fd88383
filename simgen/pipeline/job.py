"""A recipe with its sources opened, and everything checked that can be before the long work."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from simgen import plugins
from simgen.actors.asset import Asset
from simgen.arrays import Floats
from simgen.errors import SimgenError, suggestion
from simgen.log.posefile import read_pose_file
from simgen.log.poses import invert, transform
from simgen.log.taxonomy import OBJECTS, Taxonomy
from simgen.pipeline.output import default_folder
from simgen.pipeline.sources import Selection, select
from simgen.progress import logger
from simgen.recipe.loading import BUILT_IN_ASSETS, DEMO
from simgen.recipe.schema import Insertion, Output, Recipe
from simgen.sensors.lidar import Lidar
from simgen.sensors.presets import PRESETS


@dataclass(frozen=True, eq=False)
class Job:
    recipe: Recipe  # with its output's format and path filled in
    selections: list[Selection]
    lidar: Lidar | None  # None: each log's own
    trajectory: tuple[Floats, Floats | None] | None  # the poses and times of `mode: file`
    meshes: dict[Insertion, list[Asset]]

    @property
    def format(self) -> str:
        return str(self.recipe.output.format)

    @property
    def folder(self) -> Path:
        return Path(self.recipe.output.path or "")

    @property
    def source_paths(self) -> list[Path]:
        return [source.path for source in self.recipe.sources]


def prepare(recipe: Recipe, out: Path | None) -> Job:
    plugins.check("backends", recipe.reconstruction.backend)
    selections = [selection for source in recipe.sources for selection in select(source)]
    plugins.check("writers", format := recipe.output.format or _default_format(selections[0]))
    folder = (out or recipe.output.path or default_folder(recipe.name)).absolute()
    recipe = recipe.model_copy(update={"output": Output(format=format, path=folder)})
    _check_poses(recipe, selections)
    _check_objects(recipe, selections)
    for selection in selections:
        _check_boxes(selection)
        if not selection.labelled:
            logger.warning(
                "%s: no point labels of %s are read, so its scans are written without label files.",
                *(selection.dataset.path, selection.log.name),
            )
    poses = recipe.poses
    trajectory = read_pose_file(poses.path) if poses.mode == "file" and poses.path else None
    meshes = {
        i: _meshes(i, selections[0].log.taxonomy)
        for i in recipe.objects.insert
        if i.origin not in BUILT_IN_ASSETS
    }
    return Job(recipe, selections, _lidar(recipe.sensor.lidar), trajectory, meshes)


def inserted_class(name: str, taxonomy: Taxonomy) -> tuple[str, int]:
    """The kind and the label of the objects that a recipe inserts under this name."""
    if name in OBJECTS:
        return name, taxonomy.id_of(name)
    named = {c.name: (c.kind, c.id) for c in taxonomy.categories if c.kind in OBJECTS}
    if name not in named:
        raise SimgenError(
            f"objects.insert: unknown class '{name}'. {suggestion(name, dict.fromkeys([*OBJECTS, *named]))}"
        )
    return named[name]


def _default_format(selection: Selection) -> str:
    own = "nuscenes" if selection.dataset.format == DEMO else selection.dataset.format
    return own if own in plugins.names("writers") else "semantickitti"


def _lidar(name: str) -> Lidar | None:
    if name != "source" and name.lower() not in PRESETS:
        raise SimgenError(
            f"sensor.lidar: unknown sensor '{name}'. {suggestion(name, ['source', *PRESETS])}"
        )
    return PRESETS.get(name.lower())


def _meshes(insertion: Insertion, taxonomy: Taxonomy) -> list[Asset]:
    from simgen.actors.meshes import mesh_assets

    kind, _ = inserted_class(insertion.kind, taxonomy)
    return mesh_assets(
        Path(insertion.origin), kind, insertion.size_m, insertion.forward, insertion.up
    )


def _check_poses(recipe: Recipe, selections: list[Selection]) -> None:
    if recipe.poses.mode == "holdout" and not any(s.held_out for s in selections):
        raise SimgenError(
            f"{selections[0].dataset.path}: `poses.mode: holdout` renders the held-out frames, but "
            "there are none. Give the source a `holdout`, such as `{every: 10}`."
        )
    if recipe.poses.mode == "file" and len(selections) > 1:
        raise SimgenError(
            f"{recipe.poses.path}: a trajectory runs through one scene, but the sources have "
            f"{len(selections)}. Choose one with `scenes`."
        )


def _check_objects(recipe: Recipe, selections: list[Selection]) -> None:
    taxonomies = list({s.log.taxonomy.name: s.log.taxonomy for s in selections}.values())
    for insertion in recipe.objects.insert:
        for taxonomy in taxonomies:
            inserted_class(insertion.kind, taxonomy)
    selectors = [("remove", s) for s in recipe.objects.remove] + [
        ("move", s) for s in recipe.objects.move
    ]
    classes = [c.name for t in taxonomies for c in t.categories if c.kind in (*OBJECTS, "other")]
    for key, selector in selectors:
        if selector.kind is not None and selector.kind not in (*OBJECTS, *classes):
            hint = suggestion(selector.kind, dict.fromkeys([*OBJECTS, *classes]))
            raise SimgenError(f"objects.{key}: unknown class '{selector.kind}'. {hint}")
    if wanted := [(key, name) for key, selector in selectors for name in selector.id or ()]:
        from simgen.log.instances import boxes_from_instances

        logs = (boxes_from_instances(selection.log) for selection in selections)
        ids = {box.track for log in logs for frame in log.frames for box in frame.boxes}
        for key, name in wanted:
            if name not in ids:
                raise SimgenError(
                    f"objects.{key}: unknown id '{name}': no object of the chosen frames has it. "
                    f"`simgen inspect {selections[0].dataset.path}` lists the ids."
                )


def _check_boxes(selection: Selection) -> None:
    """Boxes in the wrong coordinate frame would leave every object behind as a ghost."""
    frames = [frame for frame in selection.readable if frame.boxes and frame.scan_file]
    for frame in frames:
        points_m = frame.scan(labels=False).points_m[::2]
        for box in frame.boxes:
            local_m = transform(invert(box.world_from_box) @ frame.world_from_lidar, points_m)
            if (np.abs(local_m) <= box.size_m / 2).all(axis=1).any():
                return
    if frames:
        raise SimgenError(
            f"{selection.dataset.path}: the boxes of {selection.log.name} hold no points in any "
            "frame, so they are probably in the wrong coordinate frame. Check their frame and "
            "units against the format's, or remove them."
        )
