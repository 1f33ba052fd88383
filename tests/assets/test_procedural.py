import numpy as np
import pytest

from simgen.assets.asset import USUAL_SIZE_M
from simgen.assets.procedural import procedural_assets
from simgen.log.taxonomy import OBJECTS


def seen_from_all_round(asset):
    rng = np.random.default_rng(0)
    directions = rng.normal(size=(20000, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    origins_m = rng.uniform(-0.5, 0.5, directions.shape) * asset.size_m - 15 * directions
    hits = asset.world.cast(origins_m, directions, 99.0)
    met = np.isfinite(hits.range_m)
    return origins_m[met] + directions[met] * hits.range_m[met, None], hits[met]


@pytest.mark.parametrize("kind", OBJECTS)
def test_assets_fill_their_boxes_and_stand_on_the_floor(kind):
    assets = procedural_assets(kind)
    assert len(assets) >= (2 if kind in ("car", "truck", "bus", "pedestrian") else 1)
    for asset in assets:
        points_m, hits = seen_from_all_round(asset)
        assert asset.kind == kind
        assert (np.abs(points_m) <= asset.size_m / 2 + 1e-4).all()
        assert (np.ptp(points_m, axis=0) > 0.9 * asset.size_m).all()
        assert points_m[:, 2].min() < 0.02 - asset.size_m[2] / 2
        assert 0.01 < np.median(hits.intensity) < 0.2
        np.testing.assert_allclose(asset.size_m, USUAL_SIZE_M[kind], rtol=0.45)


def test_cars_have_a_bonnet_in_front_glass_above_and_bright_plates():
    for asset in procedural_assets("car"):
        points_m, hits = seen_from_all_round(asset)
        cabin = points_m[:, 2] > 0.2 * asset.size_m[2]
        assert points_m[cabin, 0].mean() < 0
        assert hits.drop[cabin].mean() > hits.drop[~cabin].mean() + 0.1
        assert hits.intensity.max() > 0.6
