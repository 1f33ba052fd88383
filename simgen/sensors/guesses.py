"""What is known of a log's LiDAR, as `simgen inspect` shows it."""

from dataclasses import replace
from typing import Literal

import numpy as np
from scipy.spatial.transform import Rotation

from simgen.log.guess import Guess
from simgen.log.log import Rig
from simgen.log.poses import wrap
from simgen.sensors.estimate import SensorEstimate
from simgen.sensors.firing import INSTANT_S

_LEAST_MAIN_SHARE = 0.4  # of a merged cloud's points, to drop the others unasked
_SOURCES = {"field": "the ring field", "order": "the points' order", "cones": "the elevations"}


def stated_guesses(
    rig: Rig,
    deskewed: bool,
    full_intensity: float | None,
    basis: Literal["given", "assumed"] = "given",
) -> tuple[Guess, ...]:
    """For a sensor that its format or our sidecar describes."""
    timing, instantaneous = rig.sweep, rig.sweep.period_s <= INSTANT_S
    start_deg = -np.degrees(wrap(-timing.start_azimuth_rad)).round() + 0.0
    skew = "instantaneous" if instantaneous else "deskewed" if deskewed else "raw, to be deskewed"
    period = "0 ms" if instantaneous else f"{1000 * timing.period_s:.4g} ms"
    scale = "unbounded" if full_intensity is None else f"0 to {full_intensity:g}"
    lines = [
        ("rings", f"{rig.rings}, of {rig.columns} columns", "rings"),
        ("spin direction", "clockwise" if timing.clockwise else "counterclockwise", "spin"),
        ("scans", skew, "instantaneous" if instantaneous else "deskewed"),
        ("scan period", period, "scan_period_s"),
        ("start azimuth", f"{start_deg:g}°", "start_azimuth_deg"),
        ("LiDAR origin", "the clouds' own", "lidar_origin"),
        ("field of view", "as stored", "field_of_view_deg"),
        ("LiDARs", "one", "other_lidars"),
        ("duplicate points", "kept", "duplicates"),
        ("intensity scale", scale, "full_intensity"),
    ]
    return tuple(Guess(subject, value, basis, key) for subject, value, key in lines)


def measured_guesses(estimate: SensorEstimate) -> tuple[Guess, ...]:
    """The same lines, with what was found."""
    found, given = estimate.timing, estimate.options.given()
    shown = {
        "spin": found.spin_shown and not found.timing.instantaneous,
        "deskewed": found.skew_shown,
        "scan_period_s": found.period_shown or found.timing.instantaneous,
        "start_azimuth_deg": found.start_shown,
    }
    details = {
        "rings": _rings,
        "lidar_origin": _origin,
        "field_of_view_deg": _field_of_view,
        "other_lidars": _lidars,
        "duplicates": _duplicates,
    }
    guesses = []
    for guess in stated_guesses(estimate.rig, found.timing.deskewed, estimate.full_intensity):
        if guess.key in details:
            guess = details[guess.key](guess, estimate)
        if guess.key in given:
            guesses.append(replace(guess, warning="", refusal=""))
        else:
            basis: Literal["measured", "assumed"]
            basis = "measured" if shown.get(guess.key, True) else "assumed"
            guesses.append(replace(guess, basis=basis))
    return tuple(guesses)


def _rings(guess: Guess, estimate: SensorEstimate) -> Guess:
    known_by, count = estimate.rings.known_by, estimate.rig.rings
    if known_by == "nothing":
        warning = (
            f"the clouds show no rings, as with a solid-state LiDAR, or after they were resampled "
            f"or merged from several LiDARs. They are cut into {count} even rows, so "
            "`lidar: source` will not have their pattern. If there are rings, set `rings`."
        )
        return replace(guess, value="none", warning=warning)
    warning = ""
    if not estimate.rings.certain:
        warning = (
            "the beams are blurred, as when clouds were deskewed along other poses than these, so "
            f"their count of {count} may be off. Set `rings`, or save the clouds with a ring field."
        )
    elif estimate.has_ring_field and known_by != "field":
        warning = (
            f"the clouds' ring field does not follow their beams, and is ignored: they have "
            f"{count}. If that is wrong, set `rings`."
        )
    return replace(guess, value=f"{guess.value}, by {_SOURCES[known_by]}", warning=warning)


def _origin(guess: Guess, estimate: SensorEstimate) -> Guess:
    if (cloud_from_lidar := estimate.cloud_from_lidar) is None:
        return guess
    x_m, y_m, z_m = cloud_from_lidar[:3, 3].round(2) + 0.0
    rotation = Rotation.from_matrix(cloud_from_lidar[:3, :3])
    value = f"at [{x_m:g}, {y_m:g}, {z_m:g}] m"
    if turn_deg := round(float(np.degrees(rotation.magnitude())), 1):
        value += f", turned by {turn_deg:g}°"
    warning = (
        "the clouds' origin is not the LiDAR's, as happens when they are saved in the vehicle's "
        "frame. Points and poses are moved into the LiDAR's frame, which `simgen inspect` shows. "
        "If that is wrong, set `lidar_origin`."
    )
    return replace(guess, value=value, warning=warning if estimate.origin_is_elsewhere else "")


def _field_of_view(guess: Guess, estimate: SensorEstimate) -> Guess:
    if estimate.slice_rad is None:
        return replace(guess, value=str(estimate.view))
    width = f"{np.degrees(estimate.slice_rad):.0f}°"
    refusal = (
        f"Each file holds a different slice of a revolution, of about {width}, so the rest would "
        "be learnt as ray drop. Join the slices into whole scans: in CARLA, set "
        "`rotation_frequency` to the frame rate. To take each as a scan all the same, give the "
        "source `field_of_view_deg: [-180, 180]`."
    )
    return replace(guess, value=f"a different {width} in each file", refusal=refusal)


def _lidars(guess: Guess, estimate: SensorEstimate) -> Guess:
    if estimate.main is None:
        kept = estimate.options.other_lidars == "keep"
        return replace(guess, value="all points taken as one's") if kept else guess
    share = f"{estimate.main_share:.0%}"
    guess = replace(guess, value=f"several; the main one has {share} of the points")
    if estimate.main_share < _LEAST_MAIN_SHARE:
        refusal = (
            f"The clouds are merged from several LiDARs, and the one that was found has only "
            f"{share} of the points. Save one LiDAR's clouds alone. To go on, give the source "
            "`other_lidars: drop` for that one's points, or `other_lidars: keep` for all."
        )
        return replace(guess, refusal=refusal)
    warning = (
        "the clouds are merged from several LiDARs, and only the main one's points are kept, as "
        "the others' rays start elsewhere. To keep them all, set `other_lidars: keep`."
    )
    return replace(guess, warning=warning)


def _duplicates(guess: Guess, estimate: SensorEstimate) -> Guess:
    if not estimate.duplicate_share:
        return replace(guess, value="dropped") if estimate.options.duplicates == "drop" else guess
    warning = (
        "the clouds hold many points twice, as a LiDAR in dual-return mode stores them. The "
        "duplicates are dropped. To keep them, set `duplicates: keep`."
    )
    value = f"dropped, {estimate.duplicate_share:.0%} of the points"
    return replace(guess, value=value, warning=warning)
