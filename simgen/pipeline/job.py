"""A recipe with its sources opened, and everything checked that can be before the long work."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from simgen import plugins
from simgen.arrays import Floats
from simgen.assets.asset import Asset
from simgen.assets.classes import inserted_class
from simgen.errors import RecipeError, SimgenError, listing
from simgen.files import expanded
from simgen.log.camera import Camera
from simgen.log.formats import Writer
from simgen.log.log import ScanTiming
from simgen.log.posefile import read_pose_file
from simgen.pipeline import checks
from simgen.progress import logger
from simgen.recipe.loading import BUILT_IN_ASSETS, DEMO, naming_lines
from simgen.recipe.schema import Insertion, Output, Recipe
from simgen.recipe.sensor import EffectSpec
from simgen.sensors.lidar import Lidar
from simgen.simulation.rig import chosen_cameras, chosen_lidar, with_limits
from simgen.simulation.settings import SimulationSettings
from simgen.sources.like import like_scenes
from simgen.sources.selection import Selection, select
from simgen.storage.cache import Cache
from simgen.storage.output import default_folder

if TYPE_CHECKING:  # checking a recipe needs no kernels
    from simgen.effects.chain import NamedEffect
    from simgen.sensors.target import TargetSensor


@dataclass(frozen=True, eq=False)
class Job:
    recipe: Recipe  # with its output's format and path filled in
    selections: list[Selection]
    lidar: Lidar | None  # None: each log's own
    trajectory: tuple[Floats, Floats | None] | None  # the poses and times of `mode: file`
    meshes: dict[Insertion, list[Asset]]
    effects: "tuple[NamedEffect, ...]"
    like: "TargetSensor | None"
    like_paths: list[Path]

    @property
    def format(self) -> str:
        return str(self.recipe.output.format)

    @property
    def folder(self) -> Path:
        return Path(self.recipe.output.path or "")

    @property
    def source_paths(self) -> list[Path]:
        """The datasets, and the folders that their scans are really in, if they are links."""
        sources = (source.path for source in self.recipe.sources)
        return [*sources, *_scan_folders(self.selections), *self.like_paths]

    @property
    def simulation(self) -> SimulationSettings:
        recipe = self.recipe
        # Held-out frames are compared with real ones, so they keep the real scans' timing.
        timing = None if recipe.poses.mode == "holdout" else _timing_of(self.format)
        sections = recipe.seed, recipe.poses, recipe.objects, recipe.sensor, recipe.raydrop
        return SimulationSettings(
            *sections, self.lidar, timing, self.trajectory, self.meshes, self.effects, self.like
        )

    def cameras(self, selection: Selection) -> tuple[Camera, ...]:
        return chosen_cameras(self.recipe.sensor, selection.listed)


def prepare(recipe: Recipe, out: Path | None, *, writes: bool = True) -> Job:
    with naming_lines(recipe):
        return _prepared(recipe, out, writes)


def _prepared(recipe: Recipe, out: Path | None, writes: bool) -> Job:
    plugins.check("backends", recipe.reconstruction.backend, "reconstruction.backend")
    selections = [selection for source in recipe.sources for selection in select(source)]
    format = recipe.output.format or _default_format(selections[0])
    plugins.check("writers", format, "output.format")
    folder = expanded(out or recipe.output.path or default_folder(recipe.name)).absolute()
    recipe = recipe.model_copy(update={"output": Output(format=format, path=folder)})
    lidar, trajectory = chosen_lidar(recipe.sensor), None
    effects = tuple(map(_effect, recipe.sensor.effects))
    if recipe.poses.mode == "holdout":
        checks.some_are_held_out(selections)
    if recipe.poses.mode == "file" and recipe.poses.path:
        trajectory = read_pose_file(recipe.poses.path)
        checks.runs_through_the_scene(recipe.poses.path, trajectory[0], selections)
    meshes = {}
    for insertion in recipe.objects.insert:
        kinds = [inserted_class(insertion.kind, s.listed.taxonomy)[0] for s in selections]
        if insertion.origin not in BUILT_IN_ASSETS:
            meshes[insertion] = _meshes(insertion, kinds[0])
    checks.selectors_are_known(recipe.objects, selections)
    for selection in selections:
        chosen_cameras(recipe.sensor, selection.listed)
    checks.feature_network_can_be_had(recipe.raydrop, selections)
    Cache().prepare()
    like, like_paths = _like(recipe.sensor.like) if recipe.sensor.like else (None, [])
    if like and recipe.sensor.takes_beams_of_like:
        lidar = with_limits(like.lidar, recipe.sensor)
    if writes and (unlabelled := [s.listed.name for s in selections if not s.labelled]):
        logger.warning(
            "No point labels of %s are read, so those scans are written without label files.",
            listing(unlabelled),
        )
    return Job(recipe, selections, lidar, trajectory, meshes, effects, like, like_paths)


def _scan_folders(selections: Sequence[Selection]) -> list[Path]:
    files = (next(f.scan_file for f in s.listed.frames if f.load) for s in selections)
    return [file.resolve().parent for file in files if file]


def _like(path: Path) -> "tuple[TargetSensor, list[Path]]":
    """The sensor, and where its scans are."""
    from simgen.reconstruction.like import target_sensor

    try:
        scenes = like_scenes(path)
        return target_sensor(scenes), [path, *_scan_folders(scenes)]
    except SimgenError as error:
        raise RecipeError("sensor.like", str(error)) from error


def _default_format(selection: Selection) -> str:
    own = "nuscenes" if selection.dataset.format == DEMO else selection.dataset.format
    return own if own in plugins.names("writers") else "semantickitti"


def _timing_of(format: str) -> ScanTiming:
    writer = plugins.load("writers", format)
    if isinstance(timing := getattr(writer, "sweep", None), ScanTiming):
        return timing
    with TemporaryDirectory() as folder:  # a plug-in may set it for each instance
        made: Writer = writer(Path(folder), 1)
        return made.sweep


def _effect(wanted: EffectSpec) -> "NamedEffect":
    from simgen.effects.chain import load_effect

    return load_effect(wanted)


def _meshes(insertion: Insertion, kind: str) -> list[Asset]:
    from simgen.assets.meshes import mesh_assets

    path = Path(insertion.origin)
    return mesh_assets(path, kind, insertion.size_m, insertion.forward, insertion.up)


def check_scenes(selections: Sequence[Selection], *, quick: bool = False) -> None:
    """The checks of the scenes' content, in this process. `quick` estimates no poses."""
    if real := [selection for selection in selections if selection.dataset.format != DEMO]:
        from simgen.sources.checks import check_scene, warn_once

        warn_once([warning for one in real for warning in check_scene(one, quick=quick)])
