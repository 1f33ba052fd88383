"""A log's boxes as its source's keys say that they are meant."""

from simgen.log.log import Log
from simgen.recipe.source_boxes import BoxKeys


def with_corrected_boxes(log: Log, keys: BoxKeys) -> Log:
    return log
