"""Associates a log's points with its boxes, and assigns instance ids that a format can hold."""

from collections import Counter, defaultdict
from itertools import cycle

import numpy as np

from simgen.arrays import Ints
from simgen.log.log import Box, Frame, Log, Scan
from simgen.log.poses import invert
from simgen.log.taxonomy import Taxonomy

from .boxes import points_in_boxes

_MARGIN_M = 0.05  # range noise puts points of an object's surface just outside its box

# An object is known by its class and instance, packed by `_key`, or else by its track.
_Identity = int | str


class ObjectTable:
    """The objects of one log, frame by frame. Numbers run from 1 to `highest` in a class."""

    def __init__(self, log: Log, target: Taxonomy, highest: int) -> None:
        self._log, self._highest = log, highest
        self._translated = log.taxonomy.translate(np.arange(1 << 16, dtype=np.uint16), target)
        self._at_rest = log.taxonomy.at_rest(np.arange(1 << 16))
        self._keeps_unknown = target == log.taxonomy
        self.unknown: set[int] = set()  # class ids without a category, which became noise
        self._fresh = cycle(range(1, highest + 1))
        self._numbers: dict[int, dict[_Identity, int]] = defaultdict(dict)  # in LRU order
        self._taken: dict[int, set[int]] = defaultdict(set)
        self._votes: dict[str, Counter[int]] = defaultdict(Counter)  # each track's numbers

    def label(self, frame: Frame, scan: Scan) -> tuple[Ints, Ints, Ints]:
        """Each point's class in the target taxonomy, object number, and place in `frame.boxes`.

        A point of no object has the number 0, and a point of no box has the place -1.
        """
        assert scan.label is not None
        at_rest = self._at_rest[scan.label]
        if not self._keeps_unknown:
            self.unknown.update(self._log.taxonomy.unknown(scan.label))
        number, owner = np.zeros(len(scan), np.uint16), np.full(len(scan), -1)
        if scan.instance is None:
            box, point = _by_geometry(frame, scan, at_rest, list(range(len(frame.boxes))))
            numbers = np.array([self._number_of_box(box) for box in frame.boxes], np.uint16)
            number[point], owner[point] = numbers[box], box
        else:
            keys = at_rest.astype(int) << 16 | scan.instance
            unnumbered = [at for at, box in enumerate(frame.boxes) if not box.instance]
            box, point = _by_geometry(frame, scan, at_rest, unnumbered)
            owner[point] = box
            voting = scan.instance[point] > 0
            owners = _match(box[voting], keys[point[voting]])
            owners |= {_key(box): at for at, box in enumerate(frame.boxes) if box.instance}
            self._fill(keys, owners, number, owner)
            for key, at in owners.items():
                self._votes[frame.boxes[at].track][self._number_of_key(key)] += 1
        return self._translated[scan.label], number, owner

    def label_pixels(self, frame: Frame, label: Ints, instance: Ints) -> tuple[Ints, Ints, Ints]:
        """The same for (N,) pixels, so that an object has one number in scans and images."""
        number, owner = np.zeros(len(label), np.uint16), np.full(len(label), -1)
        owners = {_key(box): at for at, box in enumerate(frame.boxes) if box.instance}
        self._fill(self._at_rest[label].astype(int) << 16 | instance, owners, number, owner)
        return self._translated[label], number, owner

    def tracks(self) -> dict[str, int]:
        """Each track's number, also for the tracks that no point belonged to."""
        for frame in self._log.frames:
            for box in frame.boxes:
                if box.track not in self._votes:
                    self._number_of_box(box)
        return {track: votes.most_common(1)[0][0] for track, votes in self._votes.items()}

    def _fill(self, keys: Ints, owners: dict[int, int], number: Ints, owner: Ints) -> None:
        """Set `number` and `owner` wherever a key has an instance."""
        where = np.flatnonzero(keys & 0xFFFF)
        seen = np.unique(keys[where])
        which = np.searchsorted(seen, keys[where])
        number[where] = np.array([self._number_of_key(key) for key in seen.tolist()])[which]
        owner[where] = np.array([owners.get(key, -1) for key in seen.tolist()])[which]

    def _number_of_box(self, box: Box) -> int:
        identity = _key(box) if box.instance else box.track
        number = self._number(identity, box.label, box.instance)
        self._votes[box.track][number] += 1
        return number

    def _number_of_key(self, key: int) -> int:
        return self._number(key, key >> 16, key & 0xFFFF)

    def _number(self, identity: _Identity, label: int, preferred: int) -> int:
        """The source's own number where it is free: classes may merge, and ranges differ."""
        group = int(self._translated[label])
        numbers, taken = self._numbers[group], self._taken[group]
        if identity in numbers:
            number = numbers.pop(identity)
        elif len(taken) == self._highest:
            number = numbers.pop(next(iter(numbers)))
        elif 0 < preferred <= self._highest and preferred not in taken:
            number = preferred
        else:
            number = next(fresh for fresh in self._fresh if fresh not in taken)
        numbers[identity] = number
        taken.add(number)
        return number


def _key(box: Box) -> int:
    return int(box.label) << 16 | int(box.instance)


def _by_geometry(frame: Frame, scan: Scan, at_rest: Ints, places: list[int]) -> tuple[Ints, Ints]:
    """Pairs of one of these boxes and a point of its class inside it."""
    if not places:
        return np.zeros(0, int), np.zeros(0, int)
    boxes = [frame.boxes[at] for at in places]
    labels = np.array([box.label for box in boxes])
    candidates = np.flatnonzero(np.isin(at_rest, labels, kind="table"))
    box, point, _ = points_in_boxes(
        scan.points_m[candidates],
        invert(frame.world_from_lidar) @ np.array([box.world_from_box for box in boxes]),
        np.array([box.size_m for box in boxes]),
        _MARGIN_M,
    )
    alike = at_rest[candidates[point]] == labels[box]
    return np.array(places)[box[alike]], candidates[point[alike]]


def _match(box: Ints, key: Ints) -> dict[int, int]:
    """Each instance's box, by greedy one-to-one matching on the number of shared points."""
    pairs, shared = np.unique(box << 32 | key, return_counts=True)
    owners: dict[int, int] = {}
    for pair in pairs[np.argsort(-shared, kind="stable")].tolist():
        place, instance = divmod(pair, 1 << 32)
        if instance not in owners and place not in owners.values():
            owners[instance] = place
    return owners
