"""Whether a fitted block reproduces the scans that it was fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simgen.actors.separate import in_boxes
from simgen.reconstruction.block import FittedBlock
from simgen.sensors.lidar import Lidar
from simgen.world.heights import RAISED_M
from simgen.world.organised import OrganisedScan

SCANS = 5  # of a block
TOLERANCE_M = 0.5
_MOST_RAYS, _FEWEST_RAYS = 3000, 200  # of a scan
# Fits of sound logs reproduce over half and block 1 to 12%, or 17% in traffic without boxes.
# Under wrong poses they block 20 to 52%: a neural field hides more of the fault than a mesh.
_LEAST_REPRODUCED, _MOST_BLOCKED = 0.3, 0.25


@dataclass(frozen=True)
class Reproduction:
    """Shares of the measured returns that lie above the ground and in no box.

    Flat ground is left out because it looks the same from any pose.
    """

    reproduced: float  # the fit returns them within `TOLERANCE_M`
    blocked: float  # it stops their rays earlier, in space that they showed to be free

    @property
    def fails(self) -> bool:
        return self.reproduced < _LEAST_REPRODUCED or self.blocked > _MOST_BLOCKED


def reproduction(
    block: FittedBlock, scans: Sequence[OrganisedScan], lidar: Lidar
) -> Reproduction | None:
    """The median over the scans, as a vehicle without a box may fill one or two of them.

    None if they have too few such returns to tell, as on an open field.
    """
    shares, tracks = [], [actor.track for actor in block.actors]
    for scan, boxed in zip(scans, in_boxes(scans, tracks, lidar), strict=True):
        rays = scan.rays()
        rays = rays[rays.hit & ~boxed]
        raised = np.flatnonzero(block.ground.above_m(rays.ends_m) > RAISED_M)
        if len(raised) < _FEWEST_RAYS:
            continue
        rays = rays[raised[:: 1 + len(raised) // _MOST_RAYS]]
        hits = block.background.cast(rays.origins_m, rays.directions, lidar.max_range_m)
        error_m = hits.range_m - rays.range_m
        shares.append([np.mean(abs(error_m) <= TOLERANCE_M), np.mean(error_m < -TOLERANCE_M)])
    return Reproduction(*np.median(shares, axis=0).tolist()) if shares else None
