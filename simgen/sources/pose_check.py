"""Whether a log's poses are clearly worse than odometry."""

from collections.abc import Callable, Sequence

import numpy as np

from simgen.arrays import Floats
from simgen.log.log import Frame, Log
from simgen.recipe.source import SourceSpec
from simgen.sources.finding import Finding
from simgen.sources.pose_faults import Keys, best_correction, in_words, rounding_step_m
from simgen.sources.scan_pairs import REGISTERED, WORSE, ScanPair

_FAR_WORSE = 0.5  # of a pair's ratio
_OVERLAPPING_M = 8.0  # scans this near must have something in common
_STANDING_M, _FASTEST_M_S = 0.2, 150.0


def check_poses(
    pairs: Sequence[ScanPair], as_stored: Callable[[], Log], format: str, keys: SourceSpec
) -> Finding | None:
    """`as_stored` gives the log without the corrections that `keys` ask for."""
    registered = [pair for pair in pairs if pair.registered]
    worse = [pair for pair in registered if pair.ratio < WORSE]
    if all(map(_could_be_a_tunnel, worse)):
        return _check_overlap(pairs)
    log, cause, suspects = as_stored(), _comparison(worse), _suspects(registered)
    # Any small enough unit would explain a vehicle that stands.
    stands = max(_length_m(pair.odometry) for pair in registered) < _STANDING_M
    if suspects and not stands and (changes := best_correction(registered, log, format, keys)):
        return Finding(f"{cause} They agree if {in_words(changes)}.", keys=changes)
    positions_m = np.array([frame.world_from_lidar[:3, 3] for frame in log.frames])
    step_m = rounding_step_m(positions_m)
    rounded = step_m / 6 < max(pair.error_m(pair.given) for pair in worse) < 2 * step_m
    if not (rounded or _is_clearly_worse(registered)):
        return None
    estimate: Keys = {"poses": "estimate"} | ({} if format == "folder" else {"format": format})
    if np.ptp(positions_m, axis=0).max() < _STANDING_M:
        reason = "The poses never move, as if they were all the identity, but the vehicle does."
        return Finding(f"{cause} {reason}", "Or give it the true poses.", estimate)
    if stands:
        reason = "The poses move, but the scans are those of a vehicle that stands."
        return Finding(f"{cause} {reason}", "Or give it the true poses.", estimate)
    if rounded:
        reason = f"The poses have lost digits: their positions are rounded to {step_m:g} m."
        return Finding(f"{cause} {reason}", "Or save them again, as float64 in full.", estimate)
    reason = (
        "No other units, axes, quaternion order, inversion or time offset explains it. The poses "
        "may be of another drive or sensor, or jump, or the scans may be out of order."
    )
    return Finding(f"{cause} {reason}", "Or give it the LiDAR's true poses.", estimate)


def check_estimated_poses(pairs: Sequence[ScanPair]) -> Finding | None:
    registered = [pair for pair in pairs if pair.registered]
    if not _is_clearly_worse(registered):
        return _check_overlap(pairs)
    return Finding(
        f"{_comparison(registered, 'the estimated poses')} KISS-ICP has lost track, as it may "
        "where scans are missing.",
        "Give the source a pose file or every scan, or choose other `frames`.",
    )


def check_speed(frames: Sequence[Frame]) -> Finding | None:
    """For a log whose scans cannot be compared."""
    steps_m = np.diff([frame.world_from_lidar[:3, 3] for frame in frames], axis=0)
    speeds_m_s = np.linalg.norm(steps_m, axis=1) / np.diff([frame.time_s for frame in frames])
    if not len(speeds_m_s) or (speed_m_s := np.median(speeds_m_s)) < _FASTEST_M_S:
        return None
    return Finding(
        f"Its poses move at {speed_m_s:,.0f} m/s, and its scans have too little in common to tell "
        "why.",
        "If the poses are not in metres, give the source `pose_units`. If the scans lie far apart "
        "in time, give their times.",
    )


def _could_be_a_tunnel(pair: ScanPair) -> bool:
    """Along featureless walls, scans agree best if they have not moved, and fairly if they have."""
    stands = _length_m(pair.odometry) < 0.1 * _length_m(pair.given)
    return stands and pair.given_agreement > REGISTERED


def _suspects(registered: Sequence[ScanPair]) -> list[ScanPair]:
    return [
        pair for pair in registered if pair.contradicts(pair.given) and not _could_be_a_tunnel(pair)
    ]


def _is_clearly_worse(registered: Sequence[ScanPair]) -> bool:
    """Far worse in one place, or worse in most: registration may follow a passing train."""
    suspects = _suspects(registered)
    return 2 * len(suspects) > len(registered) or any(
        pair.ratio < _FAR_WORSE and pair.error_m(pair.given) > 2 * pair.allowed_m
        for pair in suspects
    )


def _check_overlap(pairs: Sequence[ScanPair]) -> Finding | None:
    near = [pair for pair in pairs if _length_m(pair.given) < _OVERLAPPING_M]
    if not near or any(pair.registered for pair in pairs):
        return None
    pair = max(near, key=lambda pair: pair.odometry_agreement)
    return Finding(
        f"Its scans have nothing in common: {_frames(pair)} share at most "
        f"{pair.odometry_agreement:.0%} of their points, under their poses or any near them.",
        "Give the scans of one drive, named in the order in which they were recorded.",
    )


def _comparison(pairs: Sequence[ScanPair], poses: str = "its poses") -> str:
    pair = min(pairs, key=lambda pair: pair.ratio)
    return (
        f"Its scans do not agree under {poses}: {_frames(pair)} share {pair.given_agreement:.0%} "
        f"of their points at {_length_m(pair.given):,.1f} m apart, and "
        f"{pair.odometry_agreement:.0%} at the {_length_m(pair.odometry):.1f} m that registration "
        "finds."
    )


def _frames(pair: ScanPair) -> str:
    return f"frames {pair.frames[0].number} and {pair.frames[1].number}"


def _length_m(a_from_b: Floats) -> float:
    return float(np.linalg.norm(a_from_b[:3, 3]))
