from dataclasses import replace

import numpy as np
import pytest
from patterns import ideal_scan
from streets import LIDAR, Room, drive

from simgen.effects.protocol import Returns
from simgen.effects.raydrop import models, unet
from simgen.effects.raydrop.features import features
from simgen.log.taxonomy import NUSCENES
from simgen.sensors.presets import PRESETS


def room_hits(lidar=LIDAR, drop=0.2):
    hits = Room().cast(*(part.reshape(-1, 3) for part in lidar.rays(drive(), 0.0)), 100.0)
    return replace(hits, drop=np.full(len(hits), drop, np.float32))


def returned(hits, drop, sample):
    ideal, effect = (
        ideal_scan(LIDAR, drive(), hits),
        models.RayDrop(lambda *_: drop, NUSCENES, sample),
    )
    kept = effect(Returns.of_hits(ideal), ideal, np.random.default_rng(0))
    return np.isin(np.arange(len(hits)), kept.ray)


def test_none_keeps_every_hit_and_no_miss():
    hits = room_hits()
    hits.range_m[:10] = np.inf
    for sample in (True, False):
        kept = returned(hits, models.none(hits, LIDAR, NUSCENES), sample)
        np.testing.assert_array_equal(kept, np.isfinite(hits.range_m))


def test_random_drops_as_many_as_the_field_but_anywhere():
    hits = room_hits(drop=0.0)
    hits.drop[: len(hits) // 4] = 1
    kept = returned(hits, models.random(hits, LIDAR, NUSCENES), sample=True)
    assert [part.mean() for part in np.split(kept, 2)] == pytest.approx([0.75, 0.75], abs=0.02)


def test_the_likeliest_scan_drops_just_the_rays_that_are_likelier_dropped_than_not():
    hits = room_hits()
    drop = np.random.default_rng(0).uniform(0, 0.55, len(hits)).astype(np.float32)
    kept = returned(hits, drop, sample=False)
    assert kept[drop <= 0.5].all() and kept[drop > 0.5].mean() < 0.02


def test_what_is_in_doubt_as_a_whole_is_not_wiped_out():
    hits = room_hits()
    far = hits.range_m > 20
    kept = returned(hits, np.where(far, 0.55, 0.0).astype(np.float32), sample=False)
    assert kept[~far].all() and 0.25 < kept[far].mean() < 0.5


def test_the_unet_learns_what_the_field_missed_and_serves_a_denser_sensor():
    hits = room_hits()
    images = features(hits, LIDAR, NUSCENES)[None].astype(np.float16)
    dropped = (hits.incidence < 0.2).reshape(1, *LIDAR.shape)
    views = np.zeros((*dropped.shape, 1), np.float16)
    examples = unet.TrainingSet(
        images=images, dropped=dropped, views=views, pitch_rad=np.array(LIDAR.pitch_rad)
    )
    model = unet.UNet(unet.train([examples], "draft"))
    for lidar in (LIDAR, PRESETS["os1-128"], PRESETS["vlp16"]):
        hits = room_hits(lidar)
        drop = model(hits, lidar, NUSCENES)
        assert drop[hits.incidence < 0.15].mean() > 0.7
        assert drop[hits.incidence > 0.3].mean() < 0.1
    np.testing.assert_array_equal(model(hits, None, NUSCENES), hits.drop)  # no range image
