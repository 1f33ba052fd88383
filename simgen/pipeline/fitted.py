"""Everything that is fitted, taken from the cache or made and put there."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from simgen import plugins, progress
from simgen.actors.asset import Asset
from simgen.arrays import Floats, Ints
from simgen.files import read_bytes
from simgen.jit import mapped
from simgen.log import identity
from simgen.log.camera import Camera
from simgen.log.log import Frame
from simgen.pipeline import image_labels, stored
from simgen.pipeline.cache import Arrays, Cache, key_of, under
from simgen.pipeline.colouring import Colouring
from simgen.pipeline.reconstruct import Reconstructor, Street
from simgen.pipeline.sources import Selection
from simgen.pipeline.survey import Survey, survey
from simgen.raydrop import models
from simgen.recipe.schema import Raydrop, Reconstruction
from simgen.render.speckle import Speckle
from simgen.world.blocks import cut
from simgen.world.classes import Hints
from simgen.world.protocol import Backend
from simgen.world.turn import Turn

_METHOD = 1  # part of every key: raise it when the same input would give another fit
_FIT = 3  # likewise, for what follows the survey
_COLOUR = 1  # likewise, for colours
_REHEARSAL = 3  # likewise, for the arrays of a rehearsal
_A_FEW = 16  # turns of one scene, for the speckle and the feature loss's RangeNet++
_MOST_REHEARSALS = 4  # blocks that the U-Net learns from, spread over the recipe's scenes


class FittedScene:
    """Holds keys and the survey. Blocks are large, and are loaded only when asked for."""

    def __init__(
        self,
        selection: Selection,
        settings: Reconstruction,
        cache: Cache,
        cameras: Sequence[Camera] = (),
    ) -> None:
        """It gets colours only for the sake of `cameras`."""
        self.cameras = tuple(cameras)
        self.selection, self.log, self.blocks = selection, selection.log, cut(selection.log)
        self._settings, self._cache = settings, cache
        self._backend: Backend = plugins.load("backends", settings.backend)()
        self._hints_keys: dict[int, str] = {}
        self._colour_keys: dict[int, str] = {}

    @cached_property
    def survey(self) -> Survey:
        def build() -> Arrays:
            return survey(self.log, self._settings.refine_poses).arrays()

        return Survey.from_arrays(self._cache.get("survey", self._survey_key, build))

    def block_at(self, times_s: Floats) -> Ints:
        until_s = [block.until_s for block in self.blocks[:-1]]
        return np.searchsorted(until_s, times_s)

    def block_key(self, block: int) -> str:
        key = key_of(self._survey_key, self._settings.backend, self._settings.quality, block, _FIT)
        return key_of(key, self._hints_key(block)) if self.selection.labeller else key

    def colour_key(self, block: int) -> str:
        if block not in self._colour_keys:
            images = self.colouring(block).key()
            self._colour_keys[block] = key_of(self.block_key(block), images, _COLOUR)
        return self._colour_keys[block]

    def colouring(self, block: int) -> Colouring:
        return Colouring(self.log, self.blocks[block].frames, self.cameras, self._settings.quality)

    def fit(self, block: int) -> int:
        """Make sure of the block's fit. Returns how many invalid points its scans had."""
        invalid = int(self._world(block, "counts")["invalid"])
        if self.cameras:
            self.colours(block, "exposures")
        return invalid

    def street(self, block: int) -> Street:
        return Street.from_arrays(self._world(block, "street"), self._backend)

    def assets(self, block: int) -> list[Asset]:
        assets = stored.assets_from(self._world(block, "assets"), self._backend)
        return stored.painted(assets, self.colours(block, "paints")) if self.cameras else assets

    def colours(self, block: int, group: str) -> Arrays:
        """The block's `radiance`, `exposures` or `paints`."""

        def build() -> Arrays:
            assets = stored.assets_from(self._world(block, "assets"), self._backend)
            return self.colouring(block).fit(self.street(block), assets, self.survey.path)

        return self._cache.get("colour", self.colour_key(block), build, group)

    def rehearsal(self, block: int) -> Arrays:
        def build() -> Arrays:
            return self._reconstructor(block).rehearse(self._turns(block))

        return self._cache.get("rehearsal", key_of(self.block_key(block), _REHEARSAL), build)

    @cached_property
    def speckle(self) -> Speckle:
        """From labelled turns if there are any, since it differs by class."""
        scanned = [frame for frame in self.log.frames if frame.load]
        frames = [frame for frame in scanned if frame.labelled] or scanned
        return Speckle.measure(self._a_few_turns(frames), self.log.taxonomy)

    def labelled_turns(self) -> list[Turn]:
        """A few of the turns whose labels the recipe allows."""
        return self._a_few_turns([frame for frame in self.log.frames if frame.labelled])

    def _a_few_turns(self, frames: Sequence[Frame]) -> list[Turn]:
        frames = frames[:: 1 + len(frames) // _A_FEW]
        return [Turn.read(frame, self.survey.lidar, self.survey.path) for frame in frames]

    def _world(self, block: int, group: str) -> Arrays:
        def build() -> Arrays:
            turns = self._turns(block)
            street, assets = self._reconstructor(block).fit(turns)
            start_s = self.blocks[block - 1].until_s if block else -np.inf
            own = [t for t in turns if start_s < t.time_s <= self.blocks[block].until_s]
            counts = {"counts/invalid": np.array(sum(turn.invalid for turn in own))}
            return (
                under("street", street.arrays())
                | under("assets", stored.assets_arrays(assets))
                | counts
            )

        return self._cache.get("world", self.block_key(block), build, group)

    def _reconstructor(self, block: int) -> Reconstructor:
        quality, hints = self._settings.quality, self._hints(block)
        return Reconstructor(self.log, self.survey, self._backend, quality, hints)

    def _hints(self, block: int) -> Hints | None:
        if (labeller := self.selection.labeller) is None:
            return None

        def build() -> Arrays:
            frames = self.blocks[block].frames
            return image_labels.hints_of(labeller, self.log, frames, self.survey.path).arrays()

        return Hints.from_arrays(self._cache.get("hints", self._hints_key(block), build))

    def _hints_key(self, block: int) -> str:
        if block not in self._hints_keys and (labeller := self.selection.labeller):
            labels = image_labels.hints_key(labeller, self.log, self.blocks[block].frames)
            self._hints_keys[block] = key_of(self._survey_key, block, labels, _FIT)
        return self._hints_keys[block]

    def _turns(self, block: int) -> list[Turn]:
        lidar, path = self.survey.lidar, self.survey.path
        return list(mapped(lambda frame: Turn.read(frame, lidar, path), self.blocks[block].frames))

    @cached_property
    def _survey_key(self) -> str:
        log, rig_facts = self.log, identity.of_rig(self.log.rig)
        digest = lru_cache(_digest)  # one file may hold the labels of many frames
        frames = list(mapped(lambda frame: _frame_key(frame, digest), log.frames))
        hints = replace(self.selection.dataset.hints, poses=None)  # the poses are in the frames
        frames += [f"{key}={value}" for key, value in hints.given().items()]
        return key_of(
            _METHOD, log.name, log.taxonomy.name, rig_facts, frames, self._settings.refine_poses
        )


def raydrop_model(
    scenes: Sequence[FittedScene], wanted: Raydrop, settings: Reconstruction, cache: Cache
) -> models.Model:
    if wanted.model in models.UNTRAINED:
        return models.UNTRAINED[wanted.model]
    from simgen.raydrop import feature_loss, unet

    blocks = [(scene, block) for scene in scenes for block in range(len(scene.blocks))]
    spread = np.linspace(0, len(blocks) - 1, min(len(blocks), _MOST_REHEARSALS)).round()
    blocks = [blocks[int(at)] for at in spread]

    key = key_of([scene.block_key(block) for scene, block in blocks])
    if wanted.feature_loss == "rangenet":
        key = key_of(key, wanted.feature_loss, [scene.block_key(0) for scene in scenes])
    elif wanted.feature_loss == "image":
        key = key_of(key, feature_loss.image_network(wanted.image_model).weights())

    def pyramid() -> feature_loss.Pyramid | None:
        if wanted.feature_loss == "rangenet":
            turns = ((t, scene.log.taxonomy) for scene in scenes for t in scene.labelled_turns())
            return feature_loss.rangenet(turns, settings.quality)
        if wanted.feature_loss == "image":
            return feature_loss.image_network(wanted.image_model)
        return None

    def build() -> Arrays:
        rehearsed = progress.counted(blocks, "Rehearsing unseen frames", len(blocks))
        examples = [unet.Examples.from_arrays(scene.rehearsal(block)) for scene, block in rehearsed]
        return unet.train(examples, settings.quality, pyramid())

    return unet.UNet(cache.get("raydrop", key, build))


def _digest(file: Path) -> str:
    return hashlib.sha256(read_bytes(file)).hexdigest()


def _frame_key(frame: Frame, digest: Callable[[Path], str]) -> str:
    """Of the frame's content, not of its files' names or dates."""
    content: list[object] = []
    if frame.scan_file is not None:
        files = frame.scan_file, *frame.label_files
        content = [digest(file) for file in files]
    elif frame.load is not None:
        scan = frame.scan()
        content = [scan.points_m, scan.intensity, scan.label, scan.instance]
    boxes = [identity.of_box(box) for box in frame.boxes]
    return key_of(
        frame.time_s, frame.world_from_lidar, frame.keyframe, frame.labelled, content, boxes
    )
