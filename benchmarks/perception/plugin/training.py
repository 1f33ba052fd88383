"""Training and scoring one row with mmengine's Runner, in the folder that holds its config."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from mmengine import Config
from mmengine.dataset import Compose, pseudo_collate
from mmengine.hooks import Hook
from mmengine.runner import Runner

from .. import detection, segmentation
from ..classes import CLASS_SETS
from ..configs import FRAMES_FILE
from ..frames import Example, Frames, read_example, read_lists, spread
from ..jobs import CONFIG_FILE, WEIGHTS_FILE
from ..splits import TESTS

_LOSS_POINTS, _SCORE_POINTS, _CURVE_FRAMES = 50, 5, 8
Report = Callable[[int], None]  # takes the steps done so far


class _Trainee:
    def __init__(self) -> None:
        keys = Config.fromfile(CONFIG_FILE).to_dict()
        config = Config(keys, format_python_code=False)  # formatting it for the log takes seconds
        config.resume = True  # from this folder's latest checkpoint, if there is one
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

    def __init__(self, trainee: _Trainee, report: Report) -> None:
        self._trainee, self._report = trainee, report
        self._frames = spread(trainee.lists[TESTS[0]], _CURVE_FRAMES)
        self._losses: list[float] = []
        self._scores: list[tuple[int, dict[str, float]]] = []

    def after_train_iter(self, runner: Any, batch_idx: int, data_batch: Any, outputs: Any) -> None:
        done = runner.iter + 1
        self._losses.append(outputs["loss"].item())
        if done * _SCORE_POINTS % runner.max_iters < _SCORE_POINTS:
            self._scores.append((done, self._trainee.scores(self._frames)))
        self._report(done)

    def before_save_checkpoint(self, runner: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint["curves"] = self._losses, self._scores

    def after_load_checkpoint(self, runner: Any, checkpoint: dict[str, Any]) -> None:
        self._losses, self._scores = checkpoint["curves"]

    def as_json(self) -> dict[str, Any]:
        losses = np.nan_to_num(self._losses, posinf=0)  # a batch may hold no labelled point
        spans = np.array_split(np.arange(len(losses)), min(_LOSS_POINTS, len(losses)))
        means = [(int(span[-1]) + 1, float(losses[span].mean())) for span in spans]
        return {"loss": means, "scores": self._scores}


def train(report: Report) -> dict[str, Any]:
    """Only the last step's weights are scored and kept."""
    trainee = _Trainee()
    curves = _Curves(trainee, report)
    trainee.runner.register_hook(curves)
    state = trainee.runner.train().state_dict()
    np.savez(WEIGHTS_FILE, **{name: tensor.numpy(force=True) for name, tensor in state.items()})
    return {name: trainee.scores(trainee.lists[name]) for name in TESTS} | curves.as_json()


def compare(report: Report) -> dict[str, Any]:
    """Real2Sim: the folder's weights on the lists `real` and `twins`, frame for frame."""
    trainee = _Trainee()
    with np.load(WEIGHTS_FILE) as weights:
        trainee.runner.model.load_state_dict({k: torch.tensor(v) for k, v in weights.items()})
    real, twins = (list(trainee.predict(trainee.lists[name])) for name in ("real", "twins"))
    pairs = zip(real, twins, strict=True)
    same, count = np.sum([trainee.metric.agreement(*p, trainee.classes) for p in pairs], axis=0)
    report(len(real))
    return {
        "real": trainee.metric.scores(real, trainee.classes),
        "twins": trainee.metric.scores(twins, trainee.classes),
        "agreement": float(100 * same / count) if count else None,
    }
