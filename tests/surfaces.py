"""A road and a wall seen by ideal rays, and what any back end must make of them."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from simgen.evaluate.holdout import score_dataset
from simgen.world.protocol import NO_LABEL, FitSettings, Observations

SETTINGS = FitSettings(detail_m=0.1, quality="standard", seed=0)
ROAD, WALL, WALL_X_M = 40, 50, 8.0


def aimed(origin_m, ends_m, intensity=0.5, label=NO_LABEL):
    beams_m = np.reshape(ends_m, (-1, 3)) - origin_m
    range_m, count = np.linalg.norm(beams_m, axis=1), len(beams_m)
    return Observations(
        origins_m=np.full((count, 3), origin_m, np.float32),
        directions=(beams_m / range_m[:, None]).astype(np.float32),
        range_m=range_m.astype(np.float32),
        hit=np.ones(count, bool),
        incidence=np.full(count, np.nan, np.float32),
        fired=np.ones(count, bool),
        intensity=np.full(count, intensity, np.float32),
        label=np.full(count, label, np.uint16),
    )


def scattered(low_m, high_m, count):
    return np.random.default_rng(count).uniform(low_m, high_m, (count, 3))


def wall(origin_m=(0, 0, 2), count=20_000, intensity=0.7):
    return aimed(origin_m, scattered((WALL_X_M, -3, 0), (WALL_X_M, 3, 4), count), intensity, WALL)


def street():
    road = aimed((0, 0, 2), scattered((2, -3, 0), (WALL_X_M, 3, 0), 30_000), 0.2, ROAD)
    seen = Observations.join([road, wall()])
    noise_m = np.random.default_rng(0).normal(0, 0.02, len(seen)).astype(np.float32)
    return replace(seen, range_m=seen.range_m + noise_m)


def cast(world, rays, max_range_m=80.0):
    return world.cast(rays.origins_m, rays.directions, max_range_m)


def same(a, b):
    return a.keys() == b.keys() and all(np.array_equal(a[name], b[name]) for name in a)


class BackendContract:
    """Inherit, and set `backend` and its `name` in recipes."""

    def fit(self, *parts, **settings):
        return self.backend.fit(Observations.join(list(parts)), replace(SETTINGS, **settings))

    def test_a_new_pose_sees_road_and_wall_where_they_are(self):
        world, origin_m = self.fit(street()), (1, 1.5, 1.5)
        road = aimed(origin_m, scattered((3, -2, 0), (7, 2, 0), 500), 0.2, ROAD)
        ahead = aimed(origin_m, scattered((8, -2, 1), (8, 2, 3), 500), 0.7, WALL)
        for rays, axis in ((road, 2), (ahead, 0)):
            hits = cast(world, rays)
            met = np.isfinite(hits.range_m)
            hits, rays = hits[met], rays[met]
            cosine = np.abs(rays.directions[:, axis])
            assert met.mean() > 0.98 and (hits.label == rays.label).all()
            assert np.median(np.abs(hits.range_m - rays.range_m) * cosine) < 0.005
            assert np.median(np.abs(hits.incidence - cosine)) < 0.02
            np.testing.assert_allclose(hits.intensity, rays.intensity, atol=0.02)
            assert hits.drop.max() < 0.05
        assert np.isinf(cast(world, ahead, max_range_m=6.0).range_m).all()
        assert np.isinf(cast(world, aimed(origin_m, (0, 0, 9))).range_m).all()

    @pytest.mark.parametrize("ends_here", [True, False])
    def test_what_later_rays_went_through_is_carved_away(self, ends_here):
        passer_by = aimed((0, 0, 2), scattered((4, -0.4, 1.6), (4, 0.4, 2.4), 300))
        later, probe = wall(count=60_000), aimed((0, 0, 2), (4, 0, 2))
        assert cast(self.fit(passer_by), probe).range_m == pytest.approx(4, abs=0.01)
        later = replace(later, hit=later.hit & ends_here)
        assert cast(self.fit(passer_by, later), probe).range_m > 7.9

    def test_lost_rays_teach_the_drop_chance_and_carve_nothing(self):
        seen = wall()
        dropped = (seen.ends_m[:, 1] > 0) & (np.arange(len(seen)) % 4 > 0)
        seen = replace(
            seen, hit=~dropped, range_m=np.where(dropped, np.float32("nan"), seen.range_m)
        )
        world = self.fit(seen)
        for side, chance in ((1, 0.75), (-1, 0.0)):
            hits = cast(world, aimed((0, 0, 2), scattered((8, side, 1), (8, side, 3), 200)))
            assert np.isfinite(hits.range_m).mean() > 0.9
            assert np.median(hits.drop) == pytest.approx(chance, abs=0.1)

    def test_intensity_follows_the_range_as_it_did_in_the_log(self):
        world = self.fit(wall((-2, 0, 2), intensity=0.6), wall((-32, 0, 2), intensity=0.2))
        for x_m, intensity in ((-2, 0.6), (-12, 0.4), (-32, 0.2)):
            hits = cast(world, aimed((x_m, 0, 2), scattered((8, -1, 1), (8, 1, 3), 50)))
            assert np.median(hits.intensity) == pytest.approx(intensity, abs=0.03)

    def test_implied_rays_give_a_surface_with_the_looks_of_the_nearest_return(self):
        implied = aimed((0, 0, 2), scattered((8, 3, 0), (8, 5, 4), 8000), np.nan)
        world = self.fit(wall(), replace(implied, fired=~implied.fired))
        hits = cast(world, aimed((0, 0, 2), (8, 4, 2)))
        assert hits.range_m == pytest.approx(np.hypot(8, 4), abs=0.01)
        assert hits.label == WALL and hits.intensity == pytest.approx(0.7, abs=0.01)

    def test_labels_shape_nothing_else(self):
        seen = street()
        labelled = self.fit(seen).arrays()
        bare = self.fit(replace(seen, label=np.full_like(seen.label, NO_LABEL))).arrays()
        assert set(labelled.pop("label")) == {ROAD, WALL} and set(bare.pop("label")) == {NO_LABEL}
        assert same(labelled, bare)

    def test_better_quality_is_finer(self):
        sizes = [len(self.fit(wall(), quality=q).arrays()["label"]) for q in ("draft", "best")]
        assert sizes[1] > 3 * sizes[0]

    def test_fits_and_casts_repeat_across_threads_and_after_storing(self):
        seen = street()
        with ThreadPoolExecutor(4) as pool:
            first, *others = pool.map(self.fit, [seen] * 4)
            assert all(same(first.arrays(), other.arrays()) for other in others)
            loaded = self.backend.load(first.arrays())
            worlds = [loaded, loaded, loaded, pickle.loads(pickle.dumps(first))]
            for hits in pool.map(cast, worlds, [seen] * 4):
                assert same(vars(hits), vars(cast(first, seen)))

    @pytest.mark.filterwarnings("error")
    @pytest.mark.parametrize(
        "ends_m",
        [
            np.empty((0, 3)),
            [(5, 0, 0)],
            [(5, 0, 0)] * 3,
            [(5, 0, 0), (5, 0.2, 0), (5, 0, 0.2)],
            [(5, 0.2 * n, 0) for n in range(30)],
            [(5 + n, 0, 0) for n in range(30)],
            [(5, 0, 0), (-900, 0, 0), (0, 900, 0)],
        ],
        ids=["none", "one", "repeated", "three", "across", "along", "far apart"],
    )
    def test_hardly_any_returns_still_make_a_world(self, ends_m, capfd):
        seen = aimed((0, 0, 0), ends_m)
        world = self.backend.load(self.fit(seen).arrays())
        probes = Observations.join([seen, aimed((0, 0, 0), [(5, 0.05, 0.05), (-1, -1, -1)])])
        hits = cast(world, probes)
        assert np.isinf(hits.range_m[-1]) and not np.isnan(hits.range_m).any()
        for column in (hits.incidence, hits.intensity, hits.drop):
            assert column.dtype == np.float32 and ((column >= 0) & (column <= 1)).all()
        assert len(cast(world, probes[:0])) == 0 and capfd.readouterr().out == ""

    def test_a_recipe_gives_labelled_scans_like_the_held_out_ones(self, run):
        made = run(
            reconstruction={"backend": self.name, "quality": "draft"}, poses={"mode": "holdout"}
        )
        figures = score_dataset(made.root)["generated"]
        assert figures["f22"] > 0.8 and figures["miou"] > 80 and figures["iou_vehicle"] > 80
