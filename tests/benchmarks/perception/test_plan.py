"""Who trains on what: the fairness of the test, without any training."""

import numpy as np
import pytest

import simgen
from simgen.benchmarks.perception.frames import locate, read_example
from simgen.benchmarks.perception.origin import open_generated
from simgen.benchmarks.perception.rows import Row, choose_rows
from simgen.benchmarks.perception.splits import split


def numbers(frames):
    return [frame.number for frame in frames]


def first_jobs(plan):
    return {row.name: jobs[0] for row, jobs in plan.jobs.items()}


@pytest.mark.parametrize(
    ("asked", "names"),
    [
        (("sim", "real1k", False), ["real1k", "sim+real1k"]),
        (("sim", None, False), ["real100%", "sim"]),
        ((None, "real10k", False), ["real10k"]),
        (("sim", "real10%", True), ["real10%", "real100%", "sim", "sim+real10%"]),
    ],
)
def test_a_row_comes_with_its_baseline(asked, names):
    assert [row.name for row in choose_rows(*asked)] == names


def test_a_size_takes_what_there_is():
    sizes = "real1k", "real10k", "real25", "real10%", "real100%", "real0.001%"
    assert [Row(False, size).real_count(2000) for size in sizes] == [1000, 2000, 25, 200, 2000, 1]


def test_rows_train_on_the_generators_labels_first_and_never_on_a_test_frame(plan_of):
    jobs = first_jobs(plan_of())
    few = jobs["real10%"].lists["real"]
    assert len(few) == 2 and few[0].number == 10 and few == jobs["sim+real10%"].lists["real"]
    assert set(numbers(jobs["real100%"].lists["real"])) == set(range(22)) - {2, 7}
    assert "real" not in jobs["sim"].lists and "sim" not in jobs["real100%"].lists
    for job in jobs.values():
        assert numbers(job.lists["same_scenes"]) == [2, 7]
        assert {frame.scene for frame in job.lists["other_scenes"]} == {"scene-0103"}


@pytest.mark.parametrize("budget", ["cpu", "paper"])
def test_configs_differ_only_in_their_frames(plan_of, budget):
    configs, totals = [], set()
    for job in first_jobs(plan_of("cylinder3d", budget=budget)).values():
        exec(job.config, {}, config := {})
        totals.add(sum(config["train_dataloader"]["sampler"].pop("samples")))
        del config["train_dataloader"]["dataset"]["parts"]
        configs.append(config)
    assert len(totals) == 1 and all(config == configs[0] for config in configs)


def test_keys_follow_content_and_not_paths(plan_of, generated, street, real, moved):
    def keys(sim, **options):
        return {name: job.key for name, job in first_jobs(plan_of(sim=sim, **options)).items()}

    sim = generated()
    before, other = keys(sim), keys(generated(log=street("other", 9, 4)))
    assert keys(moved(sim), real=moved(real["nuscenes"])) == before
    assert [name for name in before if before[name] == other[name]] == ["real10%", "real100%"]


def test_a_detector_never_trains_on_the_moment_of_a_test_frame(plan_of):
    assert numbers(plan_of("centerpoint").split.sim) == [0, 1, 3]
    assert numbers(plan_of("rangenet").split.sim) == [0, 1, 2, 3]


def test_boxes_lie_on_their_points_and_unseen_ones_are_left_out(plan_of):
    boxes, points = plan_of("centerpoint"), plan_of("rangenet")
    frame = boxes.split.tests["same_scenes"][0]
    (box,) = read_example(frame, boxes.classes).boxes
    example = read_example(frame, points.classes)
    car_m = example.points[example.labels == points.classes.names.index("vehicle"), :3]
    along = (car_m[:, 0] - box[0] + 1j * (car_m[:, 1] - box[1])) * np.exp(-1j * box[6])
    local_m = np.c_[along.real, along.imag, car_m[:, 2] - box[2]]
    assert len(car_m) > 10 and (np.abs(local_m) < box[3:6] / 2).all()
    assert box[3:] == pytest.approx([4.4, 2.0, 1.6, 0.4], abs=1e-4)


def test_a_validation_scene_that_the_generator_read_is_no_other_scene(generated):
    sim = generated(source_scene="scene-0103", scans_read=[0, 1], labels_read=[0], held_out=[2])
    origin = open_generated(sim, None)
    frames = split(origin, boxes=False, all_scenes=False)
    assert frames.tests["other_scenes"] == [] and len(frames.real(100)) == 2
    assert len(split(origin, boxes=False, all_scenes=True).real(100)) == 2 + 22


def test_the_demo_street_is_read_from_disk_with_its_own_numbers(generated):
    clip = {"source": "demo", "source_scene": "street-0", "scans_read": [0, 2], "held_out": [1]}
    origin = open_generated(generated(**clip | {"source_format": "demo"}), None)
    (test,) = split(origin, boxes=False, all_scenes=False).tests["same_scenes"]
    log, frame = locate(test)
    original = simgen.open_log("demo", "street-0").frames[1]
    assert log.synthetic and frame.scan_file.is_file()
    np.testing.assert_allclose(frame.world_from_lidar, original.world_from_lidar, atol=1e-6)
