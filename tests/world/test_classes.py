from dataclasses import replace

import numpy as np
from streets import ROAD, WALL, Room, avenue, drive, observe

from simgen.world.classes import PseudoLabels, propagate_labels
from simgen.world.protocol import NO_LABEL

SEEN = observe(Room(), drive(), np.arange(8) / 2)


def test_one_labelled_scan_labels_the_others_and_keeps_its_own():
    first = len(SEEN) // 8
    label = np.r_[SEEN.label[:first], np.full(len(SEEN) - first, NO_LABEL)].astype(np.uint16)
    spread = propagate_labels(replace(SEEN, label=label), avenue())
    assert np.array_equal(spread[:first], SEEN.label[:first])
    known = spread != NO_LABEL
    assert known.mean() > 0.6
    assert np.mean(spread[known] == SEEN.label[known]) > 0.99


def test_pseudo_labels_that_are_often_wrong_are_outvoted():
    rng, blank = np.random.default_rng(0), np.full(len(SEEN), NO_LABEL, np.uint16)
    noisy = np.where(rng.random(len(SEEN)) < 0.25, ROAD + WALL - SEEN.label, SEEN.label)
    pseudo_labels = PseudoLabels(SEEN.ends_m, noisy.astype(np.uint16))
    assert (
        np.mean(propagate_labels(replace(SEEN, label=blank), avenue(), pseudo_labels) == SEEN.label)
        > 0.95
    )
    assert (propagate_labels(replace(SEEN, label=blank), avenue()) == NO_LABEL).all()
