"""The assets that each of a recipe's insertions draws from."""

from collections.abc import Sequence

import numpy as np

from simgen.actors.asset import Asset
from simgen.actors.procedural import procedural_assets
from simgen.pipeline.fitted import FittedScene
from simgen.pipeline.job import Job, inserted_class
from simgen.progress import logger
from simgen.recipe.schema import Insertion

Stock = list[tuple[Insertion, list[Asset]]]

_MOST_OF_A_KIND = 64  # bounds the bank's memory, however many scenes there are


def stock(job: Job, scenes: Sequence[FittedScene]) -> Stock:
    taxonomy = scenes[0].log.taxonomy
    kinds = {i: inserted_class(i.kind, taxonomy)[0] for i in job.recipe.objects.insert}
    bank = _bank(scenes, {kind for insertion, kind in kinds.items() if insertion.origin == "bank"})
    for kind in (kind for kind, assets in bank.items() if not assets):
        logger.warning("The logs show no %s well enough to reuse: inserting procedural ones.", kind)
    assets = {
        insertion: job.meshes.get(insertion)
        or (insertion.origin == "bank" and bank[kind])
        or procedural_assets(kind)
        for insertion, kind in kinds.items()
    }
    return [(insertion, assets[insertion]) for insertion in job.recipe.objects.insert]


def _bank(scenes: Sequence[FittedScene], kinds: set[str]) -> dict[str, list[Asset]]:
    """A fair sample of the well-observed actors of all scenes, by reservoir sampling."""
    bank: dict[str, list[Asset]] = {kind: [] for kind in sorted(kinds)}
    met, rng = dict.fromkeys(kinds, 0), np.random.default_rng(0)
    blocks = [(scene, block) for scene in scenes for block in range(len(scene.blocks)) if kinds]
    for asset in (a for scene, block in blocks for a in scene.assets(block) if a.kind in kinds):
        met[asset.kind] += 1
        if len(bank[asset.kind]) < _MOST_OF_A_KIND:
            bank[asset.kind].append(asset)
        elif (place := rng.integers(met[asset.kind])) < _MOST_OF_A_KIND:
            bank[asset.kind][place] = asset
    return bank
