"""One scene's fits, taken from the cache or made and put there."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from simgen import plugins
from simgen.arrays import Floats, Ints
from simgen.assets.asset import Asset
from simgen.effects.intensity_noise import IntensityNoise
from simgen.errors import SimgenError
from simgen.jit import parallel_map
from simgen.log.camera import Camera
from simgen.log.log import Frame
from simgen.progress import logger
from simgen.recipe.schema import Reconstruction
from simgen.reconstruction import fit_check, image_labels, keys, serialise
from simgen.reconstruction.appearance import AppearanceFit
from simgen.reconstruction.block import FittedBlock, Reconstructor
from simgen.reconstruction.measurement import MOST_RAYS, Measurement, measure
from simgen.reconstruction.preprocess import PreprocessedLog, preprocess
from simgen.sources.selection import Selection
from simgen.storage.cache import Arrays, Cache, under
from simgen.world.blocks import split_into_blocks
from simgen.world.classes import PseudoLabels
from simgen.world.organised import OrganisedScan
from simgen.world.protocol import Backend

_SAMPLED_SCANS = 16  # scans of one scene, for intensity noise and the feature loss's RangeNet++


class FittedScene:
    """Holds keys and the preprocessed log. Blocks are large, and are loaded only when asked for."""

    def __init__(
        self,
        selection: Selection,
        settings: Reconstruction,
        cache: Cache,
        cameras: Sequence[Camera] = (),
    ) -> None:
        """It gets colours only for the sake of `cameras`."""
        self.cameras = tuple(cameras)
        self.selection, self.log, self.blocks = (
            selection,
            selection.log,
            split_into_blocks(selection.log),
        )
        self._settings, self.cache = settings, cache
        self._backend: Backend = plugins.load("backends", settings.backend)()
        self._pseudo_labels_keys: dict[int, str] = {}
        self._colour_keys: dict[int, str] = {}

    @cached_property
    def preprocessed(self) -> PreprocessedLog:
        def build() -> Arrays:
            return preprocess(self.log, self._settings.refine_poses).arrays()

        return PreprocessedLog.from_arrays(self.cache.get("survey", self._preprocessing_key, build))

    def block_at(self, times_s: Floats) -> Ints:
        until_s = [block.until_s for block in self.blocks[:-1]]
        return np.searchsorted(until_s, times_s)

    def block_key(self, block: int) -> str:
        labels = self._pseudo_labels_key(block) if self.selection.labeller else None
        return keys.of_block(self._preprocessing_key, self._settings, block, labels)

    def colour_key(self, block: int) -> str:
        if block not in self._colour_keys:
            images = self.appearance(block).key()
            self._colour_keys[block] = keys.of_colours(self.block_key(block), images)
        return self._colour_keys[block]

    def appearance(self, block: int) -> AppearanceFit:
        return AppearanceFit(
            self.log, self.blocks[block].frames, self.cameras, self._settings.quality
        )

    def fit(self, block: int) -> int:
        """Make sure of the block's fit. Returns how many invalid points its scans had."""
        invalid = int(self._world(block, "counts")["invalid"])
        self.check_fit(block)
        self._detail(block, "intensity")
        if self.cameras:
            self.colours(block, "exposures")
        return invalid

    def check_fit(self, block: int) -> None:
        """Measured anew on each run, since the entry may have been made with `skip_checks`."""
        found = self.reproduction(block)
        if found is None or not found.fails:
            return
        frames, dataset = self.blocks[block].frames, self.selection.dataset
        backend = self._settings.backend
        message = (
            f"{dataset.path}: the fit of {self.log.name}, frames {frames[0].number} to "
            f"{frames[-1].number}, cannot reproduce its own scans. Of their returns above the "
            f"ground it gives {found.reproduced:.0%} within {fit_check.TOLERANCE_M} m, and stops "
            f"{found.blocked:.0%} short. The likely causes are wrong poses or extrinsics, much "
            f"traffic without boxes, or snow or spray that the back end '{backend}' takes for "
            "surfaces. See `simgen inspect`, or try another `reconstruction.backend`."
        )
        # Another package's back end may be coarse by design.
        if not dataset.keys.skip_checks and plugins.package("backends", backend) is None:
            raise SimgenError(f"{message} Give the source `skip_checks: true` to go on regardless.")
        logger.warning("%s", message)

    def reproduction(self, block: int) -> fit_check.Reproduction | None:
        frames, count = self.blocks[block].frames, fit_check.SCANS
        places = sorted({(2 * n + 1) * len(frames) // (2 * count) for n in range(count)})
        lidar, path = self.preprocessed.lidar, self.preprocessed.path
        scans = [OrganisedScan.read(frames[at], lidar, path, labels=False) for at in places]
        return fit_check.reproduction(self.block(block), scans, lidar)

    def block(self, block: int) -> FittedBlock:
        return FittedBlock.from_arrays(self._world(block, "street"), self._backend)

    def measurement(self, block: int) -> Measurement | None:
        """The block's surface detail, and the model of the sensor that saw it."""
        moves_hits = self._settings.planes and self._settings.backend == "nerf"
        return Measurement.from_arrays(self._detail(block), moves_hits)

    def assets(self, block: int) -> list[Asset]:
        assets = serialise.assets_from(self._world(block, "assets"), self._backend)
        return serialise.painted(assets, self.colours(block, "paints")) if self.cameras else assets

    def colours(self, block: int, group: str) -> Arrays:
        """The block's `radiance`, `exposures` or `paints`."""

        def build() -> Arrays:
            assets = serialise.assets_from(self._world(block, "assets"), self._backend)
            return self.appearance(block).fit(self.block(block), assets, self.preprocessed.path)

        return self.cache.get("colour", self.colour_key(block), build, group)

    @cached_property
    def intensity_noise(self) -> IntensityNoise:
        """From labelled scans if there are any, since it differs by class."""
        scanned = [frame for frame in self.log.frames if frame.load]
        frames = [frame for frame in scanned if frame.labelled] or scanned
        return IntensityNoise.measure(self._sampled_scans(frames), self.log.taxonomy)

    def labelled_scans(self) -> list[OrganisedScan]:
        """A few of the scans whose labels the recipe allows."""
        return self._sampled_scans([frame for frame in self.log.frames if frame.labelled])

    def _sampled_scans(self, frames: Sequence[Frame]) -> list[OrganisedScan]:
        frames = frames[:: 1 + len(frames) // _SAMPLED_SCANS]
        return [
            OrganisedScan.read(frame, self.preprocessed.lidar, self.preprocessed.path)
            for frame in frames
        ]

    def _world(self, block: int, group: str) -> Arrays:
        def build() -> Arrays:
            scans = self.scans(block)
            fitted, assets = self.reconstructor(block).fit(scans)
            start_s = self.blocks[block - 1].until_s if block else -np.inf
            own = [t for t in scans if start_s < t.time_s <= self.blocks[block].until_s]
            counts = {"counts/invalid": np.array(sum(scan.invalid for scan in own))}
            return (
                under("street", fitted.arrays())
                | under("assets", serialise.assets_arrays(assets))
                | counts
            )

        return self.cache.get("world", self.block_key(block), build, group)

    def _detail(self, block: int, group: str = "") -> Arrays:
        def build() -> Arrays:
            lidar, frames = self.preprocessed.lidar, self.blocks[block].frames
            frames = frames[:: -(-len(frames) * lidar.blocked.size // MOST_RAYS)]
            read = partial(
                OrganisedScan.read, lidar=lidar, path=self.preprocessed.path, labels=False
            )
            return measure(self.block(block), list(parallel_map(read, frames)), lidar).arrays()

        return self.cache.get("detail", keys.of_detail(self.block_key(block)), build, group)

    def reconstructor(self, block: int) -> Reconstructor:
        quality, pseudo_labels = self._settings.quality, self._pseudo_labels(block)
        return Reconstructor(self.log, self.preprocessed, self._backend, quality, pseudo_labels)

    def _pseudo_labels(self, block: int) -> PseudoLabels | None:
        if (labeller := self.selection.labeller) is None:
            return None

        def build() -> Arrays:
            frames = self.blocks[block].frames
            return image_labels.pseudo_labels_of(
                labeller, self.log, frames, self.preprocessed.path
            ).arrays()

        return PseudoLabels.from_arrays(
            self.cache.get("hints", self._pseudo_labels_key(block), build)
        )

    def _pseudo_labels_key(self, block: int) -> str:
        if block not in self._pseudo_labels_keys and (labeller := self.selection.labeller):
            labels = image_labels.pseudo_labels_key(labeller, self.log, self.blocks[block].frames)
            self._pseudo_labels_keys[block] = keys.of_pseudo_labels(
                self._preprocessing_key, block, labels
            )
        return self._pseudo_labels_keys[block]

    def scans(self, block: int) -> list[OrganisedScan]:
        lidar, path = self.preprocessed.lidar, self.preprocessed.path
        return list(
            parallel_map(
                lambda frame: OrganisedScan.read(frame, lidar, path), self.blocks[block].frames
            )
        )

    @cached_property
    def _preprocessing_key(self) -> str:
        return keys.of_preprocessing(self.selection, self._settings.refine_poses)
