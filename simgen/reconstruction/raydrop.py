"""The ray-drop model of a recipe's scenes, and the training set that it learns from."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from simgen import progress
from simgen.effects.raydrop import models
from simgen.effects.raydrop.features import features
from simgen.recipe.schema import Raydrop, Reconstruction
from simgen.reconstruction import keys
from simgen.reconstruction.block import Reconstructor
from simgen.reconstruction.scene import FittedScene
from simgen.render.scene import Scene
from simgen.storage.cache import Arrays, Cache
from simgen.world.organised import OrganisedScan

if TYPE_CHECKING:  # brings torch
    from simgen.effects.raydrop.unet import TrainingSet

_MOST_BLOCKS = 4  # that the U-Net learns from, spread over the recipe's scenes
_LEFT_OUT_EVERY, _MOST_LEFT_OUT = 4, 12  # of a block's scans


def raydrop_model(
    scenes: Sequence[FittedScene], wanted: Raydrop, settings: Reconstruction, cache: Cache
) -> models.Model:
    if wanted.model in models.UNTRAINED:
        return models.UNTRAINED[wanted.model]
    from simgen.effects.raydrop import feature_loss, unet

    blocks = [(scene, block) for scene in scenes for block in range(len(scene.blocks))]
    spread = np.linspace(0, len(blocks) - 1, min(len(blocks), _MOST_BLOCKS)).round()
    blocks = [blocks[int(at)] for at in spread]
    network: list[object] = []
    if wanted.feature_loss == "rangenet":
        network = [wanted.feature_loss, [scene.block_key(0) for scene in scenes]]
    elif wanted.feature_loss == "image":
        network = [feature_loss.image_network(wanted.image_model).weights()]
    key = keys.of_raydrop([scene.block_key(block) for scene, block in blocks], network)

    def pyramid() -> feature_loss.Pyramid | None:
        if wanted.feature_loss == "rangenet":
            scans = ((s, scene.log.taxonomy) for scene in scenes for s in scene.labelled_scans())
            return feature_loss.rangenet(scans, settings.quality)
        if wanted.feature_loss == "image":
            return feature_loss.image_network(wanted.image_model)
        return None

    def build() -> Arrays:
        counted = progress.counted(blocks, "Rendering the ray-drop training set", len(blocks))
        examples = [unet.TrainingSet.from_arrays(_training_set(*block)) for block in counted]
        return unet.train(examples, settings.quality, pyramid())

    return unet.UNet(cache.get("raydrop", key, build))


def _training_set(scene: FittedScene, block: int) -> Arrays:
    def build() -> Arrays:
        return _left_out_renders(scene.reconstructor(block), scene.scans(block)).arrays()

    return scene.cache.get("rehearsal", keys.of_training_set(scene.block_key(block)), build)


def _left_out_renders(
    reconstructor: Reconstructor, scans: Sequence[OrganisedScan]
) -> "TrainingSet":
    """Real scans, paired with their renders from a second fit that has not seen them.

    A world fits its own scans far better than any new pose, and memorises their ray drop.
    """
    from simgen.effects.raydrop.feature_loss import view
    from simgen.effects.raydrop.unet import TrainingSet

    left_out = scans[1:-1][:: max(_LEFT_OUT_EVERY, len(scans) // _MOST_LEFT_OUT)] or scans[:1]
    quick = replace(
        reconstructor, quality="standard" if reconstructor.quality == "best" else "draft"
    )
    block, _ = quick.fit([s for s in scans if s not in left_out] or scans, with_assets=False)
    lidar, times_s = quick.preprocessed.lidar, np.array([scan.time_s for scan in left_out])
    scene = Scene(block.background, block.actors, lidar, times_s)
    ideal = scene.cast(quick.preprocessed.path, range(len(left_out)))
    rendered = [view(scan.hits.range_m, scan.hits.intensity) for scan in ideal]
    real = np.array([view(scan.image.range_m, scan.intensity) for scan in left_out])
    return TrainingSet(
        np.array([features(scan.hits, lidar, quick.log.taxonomy) for scan in ideal], np.float16),
        np.array([~scan.image.returned for scan in left_out]),
        np.stack([np.reshape(rendered, real.shape), real], axis=3),
        np.array(lidar.pitch_rad),
    )
