"""What happens inside a worker."""

import pickle
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy.spatial.distance import pdist

pytest.importorskip("mmdet3d")

from simgen.benchmarks.perception import checkpoint, results
from simgen.benchmarks.perception.configs import FRAMES_FILE
from simgen.benchmarks.perception.frames import lists_as_text
from simgen.benchmarks.perception.plugin import data, hooks, muon, paste, rangenet, training


@pytest.fixture
def enter(monkeypatch, tmp_path):
    """Sets up a job's folder as the bench does, and returns its config."""

    def enter(job):
        monkeypatch.chdir(tmp_path)
        Path(FRAMES_FILE).write_text(lists_as_text(job.lists))
        # Loader processes that are dropped halfway take many seconds to end.
        return job.config + "train_dataloader['num_workers'] = 0\n"

    return enter


def last_job(plan):
    return list(plan.jobs.values())[-1][0]


def test_a_stopped_detector_resumes_and_its_table_counts_the_generators_labels(plan_of, enter):
    plan = plan_of("centerpoint")
    config = enter(last_job(plan))

    def stop(done):
        if done == 12:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        training.train(config, stop)
    steps = []
    outcome = training.train(config, steps.append)
    assert steps == list(range(11, 21))
    assert [step for step, _ in outcome["loss"]] == list(range(1, 21))
    assert outcome["loss"][-1][1] < outcome["loss"][0][1] / 2

    table = results.collect(plan, {jobs[0].key: outcome for jobs in plan.jobs.values()})
    assert table["metric"] == "car AP" and list(outcome["same_scenes"]) == ["car"]
    assert [row["real_labelled_frames"] for row in table["rows"]] == [2, 20, 1, 2]
    assert [row["real_boxed_frames"] for row in table["rows"]] == [2, 20, 22, 22]


def test_resuming_restores_the_weights_the_optimiser_and_the_schedule(plan_of, enter):
    """Without random crops and augmentation, it ends exactly where an unbroken training does."""
    config = enter(last_job(plan_of("rangenet")))
    config += "del train_dataloader['dataset']['pipeline'][1:-1]\n"

    def train(stop_at=None):
        def report(done):
            torch.manual_seed(done)  # for the next step's crops
            if done == stop_at:
                raise KeyboardInterrupt

        training.train(config, report)
        return checkpoint.load(training.CHECKPOINT_FILE)

    unbroken = train()
    training.CHECKPOINT_FILE.unlink()
    with pytest.raises(KeyboardInterrupt):
        train(stop_at=12)
    assert checkpoint.load(training.CHECKPOINT_FILE)["steps"] == 10
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(training._Curves, "before_train", lambda *_, **__: torch.manual_seed(10))
        resumed = train()
    torch.testing.assert_close(resumed["model"], unbroken["model"])


def test_a_checkpoint_keeps_its_types_and_anything_else_is_no_checkpoint(tmp_path):
    path, plain = tmp_path / "checkpoint.npz", {"betas": (0.9, 0.99), "tensor": {3: [None, "a"]}}
    checkpoint.save(path, plain | {"weights": torch.eye(2)})
    state, whole = checkpoint.load(path), path.read_bytes()
    assert torch.equal(state.pop("weights"), torch.eye(2)) and state == plain
    for damaged in (b"", whole[:-30], pickle.dumps(plain)):
        path.write_bytes(damaged)
        assert checkpoint.load(path) is None
    np.savez(path, index=np.frombuffer(b'{"format": 2, "state": {"dict": []}}', np.uint8))
    assert checkpoint.load(path) is None


@pytest.mark.parametrize(
    ("model", "millions"), [("cylinder3d", 56), ("rangenet", 45), ("centerpoint", 6)]
)
def test_the_paper_budget_builds_the_full_model_and_its_schedule(plan_of, enter, model, millions):
    plan = plan_of(model, budget="paper", classes="all")
    config = enter(last_job(plan))
    runner = training._Experiment(config).runner
    assert round(sum(p.numel() for p in runner.model.parameters()) / 1e6) == millions
    assert len(next(runner.train_loop.dataloader_iterator)["inputs"]["points"]) == 4
    runner.optim_wrapper = runner.build_optim_wrapper(runner.cfg.optim_wrapper)
    schedulers = runner.build_param_scheduler(runner.cfg.param_scheduler)
    assert max(s.end for s in schedulers) == 25_000 and not any(s.by_epoch for s in schedulers)
    states = {"schedulers": [scheduler.state_dict() for scheduler in schedulers]}
    checkpoint.save(training.CHECKPOINT_FILE, states | runner.optim_wrapper.state_dict())
    assert checkpoint.load(training.CHECKPOINT_FILE)["schedulers"] == states["schedulers"]


def test_pillar_channels_start_as_heights_that_padding_cannot_hide(plan_of, enter):
    config = enter(last_job(plan_of("centerpoint")))
    runner = training._Experiment(config).runner
    hooks.PillarHeights().before_train(runner)
    encoder = runner.model.pts_voxel_encoder.eval()
    points = torch.zeros(2, 8, 5)
    points[:, 0, 2] = torch.tensor([-1.8, -0.4])  # road, and a car's roof
    cells = torch.tensor([[0, 0, 96, 96]] * 2)
    road, roof = encoder(points, torch.tensor([1, 1]), cells)
    assert (roof > road + 1).sum() >= 5 and (road > roof + 1).any()


@pytest.mark.parametrize("shape", [(8, 72), (48, 16)])
def test_orthogonalising_keeps_the_singular_vectors(shape):
    matrix = torch.randn(shape, generator=torch.Generator().manual_seed(0))
    left, _, right = torch.linalg.svd(matrix, full_matrices=False)
    torch.testing.assert_close(muon.orthogonalised(1e-6 * matrix), left @ right, atol=1e-4, rtol=0)
    assert not muon.orthogonalised(0 * matrix).any()


@pytest.mark.parametrize("shape", [(8, 4, 3, 3), (1, 3, 3, 4, 8)], ids=["dense", "sparse"])
def test_a_convolution_steps_as_far_as_adamw_would_and_a_bias_just_as_it_does(shape):
    weight, bias = torch.zeros(shape, requires_grad=True), torch.zeros(8, requires_grad=True)
    weight.grad = 50 * torch.randn(shape, generator=torch.Generator().manual_seed(0))
    bias.grad, gradient = torch.full((8,), 3.0), weight.grad.clone()
    muon.OrthogonalAdamW([weight, bias], lr=0.1).step()
    assert weight.square().mean().sqrt().item() == pytest.approx(0.02, rel=1e-3)
    assert (weight * gradient).sum() < 0 and bias.tolist() == pytest.approx([-0.1] * 8)


def test_the_sampler_finishes_one_part_before_the_next():
    dataset = SimpleNamespace(parts=["abc", "de"])
    drawn = list(data.StagedSampler(dataset, samples=[6, 3], seed=0))
    assert sorted(drawn[:6]) == [0, 0, 1, 1, 2, 2] and len(drawn) == 9 and set(drawn[6:]) == {3, 4}


def test_pasted_cars_bring_their_points_and_overlap_nothing(plan_of):
    from mmengine.runner import set_random_seed

    set_random_seed(0)
    frame = plan_of("centerpoint").split.sim[0]
    loaded = data.LoadSimgenFrame("boxes-paper", 5)({"frame": frame})
    pasted = paste.PasteObjects(count=20)(loaded)
    boxes, columns = pasted["gt_bboxes_3d"].numpy(), pasted["points"].numpy().T
    assert len(boxes) == len(pasted["gt_labels_3d"]) > 3 and len(loaded["gt_bboxes_3d"]) == 1
    assert len({len(paste._inside(columns, box)) for box in boxes}) == 1
    assert pdist(boxes[:, :2]).min() > np.hypot(4.4, 2.0)


def test_a_hidden_point_takes_the_label_of_its_own_surface():
    azimuth_rad = (torch.tensor([30, 31, 32, 33, 34, 32]) + 0.5) / 64 * 2 * torch.pi - torch.pi
    range_m = torch.tensor([20.0, 20, 5, 20, 20, 20])  # a pole in front of a wall's last point
    points = torch.full((6, 5), 0.5)
    points[:, 0], points[:, 1] = range_m * azimuth_rad.cos(), range_m * azimuth_rad.sin()
    assert rangenet.nearest_points(points, (5, 64))[2, 29:36].tolist() == [6, 0, 1, 2, 3, 4, 6]
    pole = torch.zeros(5, 64)
    pole[2, 32] = 1
    votes = rangenet.vote(points, torch.stack([1 - pole, pole]))
    assert votes.argmax(dim=1).tolist() == [0, 0, 1, 0, 0, 0]
