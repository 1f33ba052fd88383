"""The assets that each of a recipe's insertions draws from."""

from collections.abc import Sequence

import numpy as np

from simgen.assets.asset import Asset
from simgen.assets.classes import inserted_class
from simgen.assets.procedural import procedural_assets
from simgen.progress import logger
from simgen.recipe.schema import Insertion
from simgen.reconstruction.scene import FittedScene
from simgen.simulation.settings import SimulationSettings

AssetPool = list[tuple[Insertion, list[Asset]]]

_MOST_OF_A_KIND = 64  # bounds the bank's memory, however many scenes there are


def asset_pool(settings: SimulationSettings, scenes: Sequence[FittedScene]) -> AssetPool:
    taxonomy = scenes[0].log.taxonomy
    kinds = {i: inserted_class(i.kind, taxonomy)[0] for i in settings.objects.insert}
    bank = _bank(scenes, {kind for insertion, kind in kinds.items() if insertion.origin == "bank"})
    for kind in (kind for kind, assets in bank.items() if not assets):
        logger.warning("The logs show no %s well enough to reuse: inserting procedural ones.", kind)
    assets = {
        insertion: settings.meshes.get(insertion)
        or (insertion.origin == "bank" and bank[kind])
        or procedural_assets(kind)
        for insertion, kind in kinds.items()
    }
    return [(insertion, assets[insertion]) for insertion in settings.objects.insert]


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
