"""Whether generated scans look like real ones, which the distances between them do not tell."""

from typing import Any

import numpy as np

from simgen.evaluate.classifier import TwoSampleTest
from simgen.evaluate.close_ups import CloseUp, close_up
from simgen.evaluate.rings import RingScan
from simgen.evaluate.surfaces import SurfaceMedians
from simgen.log.log import Frame, Log, Scan

MOST_FRAMES = 32
MOST_CLOSE_UPS = 4


class Realism:
    """Is given each of `frames` frames in turn, and looks at a few that are evenly spread."""

    def __init__(self, frames: int) -> None:
        self._chosen = _spread(list(range(frames)), MOST_FRAMES)
        self._pictured = _spread(self._chosen, MOST_CLOSE_UPS)
        self._at = -1
        self._generated, self._control = (TwoSampleTest(len(self._chosen)) for _ in range(2))
        self._in_control: set[Frame] = set()
        self._surfaces = SurfaceMedians()
        self.close_ups: list[CloseUp] = []

    def add(
        self,
        logs: tuple[Log, Log],
        number: int,
        scans: tuple[Scan, Scan],
        nearest: tuple[Frame, Scan],
    ) -> None:
        """`logs` and `scans` are the source's and the generated one, at the frame `number`."""
        self._at += 1
        if self._at not in self._chosen:
            return
        (source, made), (real, generated) = logs, map(RingScan.of, scans)
        mount = source.rig.ego_from_lidar
        self._generated.add(real, generated)
        self._surfaces.add(real, generated, (source.taxonomy, made.taxonomy), mount)
        if nearest[0] not in self._in_control:  # a scan in both folds would be learnt by heart
            self._in_control.add(nearest[0])
            self._control.add(real, RingScan.of(nearest[1]))
        if self._at in self._pictured and (
            shown := close_up(*scans, mount, f"{source.name}, frame {number}", source.synthetic)
        ):
            self.close_ups.append(shown)

    def figures(self) -> dict[str, Any]:
        return {
            "frames": len(self._chosen),
            "classifier": {
                "generated": self._generated.accuracies(),
                "nearest": self._control.accuracies(),
            },
            "surfaces": self._surfaces.figures(),
        }


def _spread(numbers: list[int], most: int) -> list[int]:
    places = np.linspace(0, len(numbers) - 1, min(most, len(numbers)))
    return [numbers[round(place)] for place in places]
