import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from simgen.recipe.schema import Poses
from simgen.scenario.schedule import schedule


def scene(*lengths):
    """Blocks of this many frames, a second apart."""
    return np.split(np.arange(float(sum(lengths))), np.cumsum(lengths)[:-1])


def clips(visits, samples=None, **poses):
    return [(c.scene, c.times_s.tolist()) for c in schedule(visits, Poses(**poses), samples)]


def test_replay_joins_the_blocks_and_skips_scenes_with_nothing_to_visit():
    assert clips([scene(2, 1), scene(0), scene(1)]) == [(0, [0, 1, 2]), (2, [0])]


def test_fewer_samples_are_the_first_frames_and_more_lie_between():
    assert clips([scene(4), scene(2)], 3) == [(0, [0, 1]), (1, [0])]
    assert clips([scene(3)], 5) == [(0, [0, 0.5, 1, 1.5, 2])]


def test_held_out_frames_are_never_multiplied():
    assert clips([scene(2)], 100, mode="holdout") == [(0, [0, 1])]


def test_lateral_drives_once_for_each_offset():
    drives = schedule([scene(2)], Poses(mode="lateral", offsets_m=(-1, 2)), None)
    assert [(clip.left_m, len(clip.times_s)) for clip in drives] == [(-1, 2), (2, 2)]


def test_perturb_cuts_long_drives_and_visits_every_scene_before_it_repeats():
    assert [len(times) for _, times in clips([scene(101)], mode="perturb")] == [34, 34, 33]
    shared = clips([scene(100), scene(40)], 100, mode="perturb")
    assert [(number, len(times)) for number, times in shared] == [(0, 50), (0, 10), (1, 40)]


@given(
    st.lists(st.lists(st.integers(1, 120), min_size=1, max_size=3), min_size=1, max_size=4),
    st.sampled_from(["replay", "perturb", "lateral"]),
    st.integers(1, 2000),
)
def test_the_count_is_met_and_no_two_clips_share_a_seed(lengths, mode, samples):
    made = schedule([scene(*blocks) for blocks in lengths], Poses(mode=mode), samples)
    assert sum(len(clip.times_s) for clip in made) == samples
    assert all(len(clip.times_s) and (np.diff(clip.times_s) > 0).all() for clip in made)
    assert len({(clip.scene, clip.repeat) for clip in made}) == len(made)
