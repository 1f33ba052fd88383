"""Training and scoring one row with mmengine's Runner, in the job's folder."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from mmengine import Config
from mmengine.dataset import Compose, pseudo_collate
from mmengine.hooks import Hook
from mmengine.runner import Runner

from .. import checkpoint, detection, segmentation
from ..classes import CLASS_SETS
from ..configs import FRAMES_FILE
from ..frames import Example, Frames, read_example, read_lists, subsample
from ..jobs import WEIGHTS_FILE
from ..splits import TESTS

CHECKPOINT_FILE = Path("checkpoint.npz")
_LOSS_POINTS, _SCORE_POINTS, _CURVE_FRAMES = 50, 5, 8
ProgressCallback = Callable[[int], None]  # takes the steps done so far


class _Experiment:
    def __init__(self, config_text: str) -> None:
        keys = Config.fromstring(config_text, ".py").to_dict()
        config = Config(keys, format_python_code=False)  # formatting it for the log takes seconds
        self.checkpoint_interval = config.default_hooks.checkpoint.interval
        config.default_hooks.checkpoint = None  # `_Checkpoints` takes its place
        self.runner, self.lists = Runner.from_cfg(config), read_lists(Path(FRAMES_FILE))
        self.classes = CLASS_SETS[config.test_pipeline[0].classes]
        self.metric: Any = detection if self.classes.boxes else segmentation
        self._pipeline = Compose(config.test_pipeline)
        for module in self.runner.model.modules():
            if isinstance(module, torch.nn.Conv2d | torch.nn.ConvTranspose2d):
                # The same sums, in the layout that a CPU does them fastest in.
                module.weight.data = module.weight.data.to(memory_format=torch.channels_last)

    def predict(self, frames: Frames) -> Iterator[tuple[Example, Any]]:
        self.runner.model.eval()
        for frame in frames:
            batch = pseudo_collate([self._pipeline({"frame": frame})])
            with torch.no_grad():
                (sample,) = self.runner.model.test_step(batch)
            yield read_example(frame, self.classes), self._prediction(sample)

    def scores(self, frames: Frames) -> dict[str, float]:
        return dict(self.metric.scores(self.predict(frames), self.classes))

    def _prediction(self, sample: Any) -> Any:
        if not self.classes.boxes:
            return sample.pred_pts_seg.pts_semantic_mask.numpy(force=True)
        found = sample.pred_instances_3d
        columns = found.bboxes_3d.tensor[:, :2], found.labels_3d, found.scores_3d
        return detection.Detections(*(column.numpy(force=True) for column in columns))


class _Curves(Hook):
    """Reports progress, and keeps the learning curves. Nothing is decided by them."""

    def __init__(self, experiment: _Experiment, report: ProgressCallback) -> None:
        self._experiment, self._report = experiment, report
        self._frames = subsample(experiment.lists[TESTS[0]], _CURVE_FRAMES)
        self._losses: list[float] = []
        self._scores: list[tuple[int, dict[str, float]]] = []

    def after_train_iter(self, runner: Any, batch_idx: int, data_batch: Any, outputs: Any) -> None:
        done = runner.iter + 1
        self._losses.append(outputs["loss"].item())
        if done * _SCORE_POINTS % runner.max_iters < _SCORE_POINTS:
            self._scores.append((done, self._experiment.scores(self._frames)))
        self._report(done)

    def state_dict(self) -> dict[str, Any]:
        return {"losses": self._losses, "scores": self._scores}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self._losses, self._scores = state["losses"], state["scores"]

    def as_json(self) -> dict[str, Any]:
        losses = np.nan_to_num(self._losses, posinf=0)  # a batch may hold no labelled point
        spans = np.array_split(np.arange(len(losses)), min(_LOSS_POINTS, len(losses)))
        means = [(int(span[-1]) + 1, float(losses[span].mean())) for span in spans]
        return {"loss": means, "scores": self._scores}


class _Checkpoints(Hook):
    """Saves and resumes in place of mmengine's `CheckpointHook`, which pickles."""

    priority = "VERY_LOW"  # after the schedulers have stepped

    def __init__(self, interval: int, curves: _Curves) -> None:
        self._interval, self._curves = interval, curves

    def before_train(self, runner: Any) -> None:
        if state := checkpoint.load(CHECKPOINT_FILE):
            for name, part in self._parts(runner).items():
                part.load_state_dict(state[name])
            runner.train_loop._iter = state["steps"]  # as `Runner.resume` does

    def after_train_iter(self, runner: Any, batch_idx: int, data_batch: Any, outputs: Any) -> None:
        if self.every_n_train_iters(runner, self._interval) or self.is_last_train_iter(runner):
            state = {name: part.state_dict() for name, part in self._parts(runner).items()}
            checkpoint.save(CHECKPOINT_FILE, state | {"steps": runner.iter + 1})

    def _parts(self, runner: Any) -> dict[str, Any]:
        parts = {"model": runner.model, "optimiser": runner.optim_wrapper, "curves": self._curves}
        return parts | {f"scheduler{n}": each for n, each in enumerate(runner.param_schedulers)}


def train(config_text: str, report: ProgressCallback) -> dict[str, Any]:
    """Only the last step's weights are scored and kept."""
    experiment = _Experiment(config_text)
    curves = _Curves(experiment, report)
    experiment.runner.register_hook(curves)
    experiment.runner.register_hook(_Checkpoints(experiment.checkpoint_interval, curves))
    state = experiment.runner.train().state_dict()
    np.savez(WEIGHTS_FILE, **{name: tensor.numpy(force=True) for name, tensor in state.items()})
    return {name: experiment.scores(experiment.lists[name]) for name in TESTS} | curves.as_json()


def compare(config_text: str, report: ProgressCallback) -> dict[str, Any]:
    """Real2Sim: the folder's weights on the lists `real` and `twins`, frame for frame."""
    experiment = _Experiment(config_text)
    with np.load(WEIGHTS_FILE) as weights:
        experiment.runner.model.load_state_dict({k: torch.tensor(v) for k, v in weights.items()})
    real, twins = (list(experiment.predict(experiment.lists[name])) for name in ("real", "twins"))
    pairs = zip(real, twins, strict=True)
    same, count = np.sum(
        [experiment.metric.agreement(*p, experiment.classes) for p in pairs], axis=0
    )
    report(len(real))
    return {
        "real": experiment.metric.scores(real, experiment.classes),
        "twins": experiment.metric.scores(twins, experiment.classes),
        "agreement": float(100 * same / count) if count else None,
    }
