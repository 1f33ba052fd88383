"""Intensity scatters from return to return as the source's does."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from patterns import ideal_scan
from streets import LIDAR, drive

from simgen.effects.intensity_noise import IntensityNoise
from simgen.effects.protocol import Returns
from simgen.log.taxonomy import KINDS, NUSCENES
from simgen.world.protocol import NO_LABEL, Hits

SHAPE = 32, 1024
ROAD, TREE = (min(NUSCENES.ids_named(kind)) for kind in ("road", "vegetation"))
LABEL = np.where(np.indices(SHAPE)[1] < 512, ROAD, TREE).astype(np.uint16)
SMOOTH = np.where(LABEL == ROAD, 0.04, 0.16).astype(np.float32)


def scattered(road, tree):
    noise = np.random.default_rng(0).laplace(size=SHAPE)
    return SMOOTH * (1 + np.where(LABEL == ROAD, road, tree) * noise) ** 2


def measured(intensity, label=LABEL):
    return IntensityNoise.measure([SimpleNamespace(intensity=intensity, label=label)], NUSCENES)


def scales(noise):
    return [noise.scales[KINDS.index(kind)] for kind in ("road", "vegetation")]


def added(noise, intensity):
    hits = Hits.none(LABEL.size)
    hits.range_m[:], hits.intensity[:], hits.label[:] = 10, intensity.ravel(), LABEL.ravel()
    ideal = ideal_scan(replace(LIDAR, columns=SHAPE[1]), drive(), hits)
    return noise(Returns.of_hits(ideal), ideal, np.random.default_rng(1)).intensity.reshape(SHAPE)


def test_each_kind_has_its_own_scale_and_dropped_rays_do_not_count():
    intensity = scattered(0.02, 0.1)
    intensity[:, ::7] = np.nan
    assert scales(measured(intensity)) == pytest.approx([0.02, 0.1], rel=0.04)


def test_without_labels_every_kind_takes_the_scale_of_all():
    unlabelled = measured(scattered(0.05, 0.05), np.full_like(LABEL, NO_LABEL))
    assert scales(unlabelled) == pytest.approx([0.05, 0.05], rel=0.04)


@pytest.mark.parametrize("own", [0, 0.06])
def test_a_scan_gets_the_scatter_that_it_lacks_and_stays_as_bright(own):
    intensity = added(measured(scattered(0.08, 0.15)), scattered(own, own))
    assert scales(measured(intensity)) == pytest.approx([0.08, 0.15], rel=0.05)
    assert intensity.mean() == pytest.approx(scattered(own, own).mean(), rel=0.01)


@pytest.mark.parametrize("source", [SMOOTH, 0 * SMOOTH, np.nan * SMOOTH])
def test_a_source_without_scatter_changes_nothing(source):
    np.testing.assert_array_equal(added(measured(source), SMOOTH), SMOOTH)


def test_the_recipe_key_changes_intensity_alone(run):
    plain, noisy = (
        run(sensor={"speckle": on, "noise": "none"}, samples=1).log().frames[0].scan()
        for on in (False, True)
    )
    np.testing.assert_array_equal(noisy.points_m, plain.points_m)
    np.testing.assert_array_equal(noisy.label, plain.label)
    assert (noisy.intensity != plain.intensity).mean() > 0.2
    assert noisy.intensity.mean() == pytest.approx(plain.intensity.mean(), rel=0.02)
