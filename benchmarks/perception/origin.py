"""A generated dataset, and what `simgen.json` says that the generator read to make it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from simgen.errors import SimgenError
from simgen.progress import logger
from simgen.recipe.loading import DEMO
from simgen.storage.clip_entry import leak_warning, leaks_through_sweeps
from simgen.storage.manifest import read_manifest
from simgen.storage.output import MANIFEST

from .frames import FrameRef, open_dataset, read_log


@dataclass
class SceneUsage:
    """The generator's use of one real scene, by frame number."""

    scans: set[int] = field(default_factory=set)
    labels: set[int] = field(default_factory=set)
    held_out: set[int] = field(default_factory=set)
    boxes: bool = False  # those of every frame, held out or not


Scene = tuple[str, str, str]  # a dataset's path, its format, and a scene's name


@dataclass(frozen=True, eq=False)
class Generated:
    root: Path
    name: str
    mode: str
    edited: bool  # objects were inserted, removed or moved
    usages: dict[Scene, SceneUsage]
    source_frames: dict[FrameRef, FrameRef | None]  # each frame, and the real one of its time

    @property
    def manifest(self) -> Path:
        return self.root / MANIFEST


def open_generated(root: Path, real: Path | None) -> Generated:
    """`real` is where the sources are now, if not where the recipe found them."""
    manifest = read_manifest(root)
    if not manifest.get("recipe"):
        raise SimgenError(
            f"{root}: was converted from real data, not generated. Give a folder that "
            "`simgen run` wrote."
        )
    try:
        generated = _parse(root, manifest, real)
        if any(map(leaks_through_sweeps, manifest["clips"])):
            logger.warning("%s", leak_warning(root))
    except (KeyError, TypeError, ValueError) as error:
        raise SimgenError(
            f"{root / MANIFEST}: is damaged ({error!r}). Run the recipe again with --force."
        ) from None
    for (_, _, scene), usage in generated.usages.items():
        if leaked := sorted(usage.held_out & (usage.scans | usage.labels)):
            raise SimgenError(
                f"{generated.manifest}: the generator read frame {leaked[0]} of {scene}, which is "
                "a test frame, so the scores would not be fair. Give every source of that scene "
                "the same `holdout`, and run the recipe again."
            )
    return generated


def _parse(root: Path, manifest: dict[str, Any], real: Path | None) -> Generated:
    own = str(root.resolve()), manifest["dataset_format"]
    usages: dict[Scene, SceneUsage] = {}
    source_frames: dict[FrameRef, FrameRef | None] = {}
    for clip in manifest["clips"]:
        scene = _source_scene(clip, real)
        usage = usages.setdefault(scene, SceneUsage())
        usage.scans.update(map(int, clip["scans_read"]))
        usage.labels.update(map(int, clip["labels_read"]))
        usage.held_out.update(map(int, clip["held_out"]))
        usage.boxes |= bool(clip["boxes_read"])
        frames = [f for f in read_log(*own, clip["name"]).keyframes if f.load is not None]
        if len(frames) != len(clip["source_frames"]):
            raise SimgenError(
                f"{root}: {clip['name']} has {len(frames)} of its {len(clip['source_frames'])} "
                "scans. Copy the dataset again, or run the recipe again with --force."
            )
        for frame, number in zip(frames, clip["source_frames"], strict=True):
            source_frame = None if number is None else FrameRef(*scene, number)
            source_frames[FrameRef(*own, clip["name"], frame.number)] = source_frame
    recipe = manifest["recipe"]
    edited = any(recipe["objects"].values())
    return Generated(
        root, str(recipe["name"]), recipe["poses"]["mode"], edited, usages, source_frames
    )


def _source_scene(clip: dict[str, Any], real: Path | None) -> Scene:
    path, format, scene = real or Path(clip["source"]), clip["source_format"], clip["source_scene"]
    if path != Path(DEMO):
        if not path.exists():
            raise SimgenError(
                f"{path}: the real data is not there. Say where it is now with --real."
            )
        path = path.resolve()
    dataset = open_dataset(str(path), "auto" if format == DEMO else format)
    if scene not in dataset.source.scenes():
        raise SimgenError(
            f"{path}: has no scans of {scene}, from which the dataset was generated. Give the "
            "recipe's source with --real."
        )
    return str(path), dataset.format, scene
