"""How a log's LiDAR is mounted, measured against the road."""

from simgen.log.log import Log
from simgen.recipe.source_mount import MountKeys


def with_measured_mount(log: Log, given: MountKeys) -> Log:
    return log
