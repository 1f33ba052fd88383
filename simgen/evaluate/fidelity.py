"""How near one scan or image is to another, in the figures of LiDAR-NeRF and LiDAR4D."""

import math
from dataclasses import replace

import numpy as np
from PIL import Image
from scipy.ndimage import uniform_filter
from scipy.spatial import cKDTree

from simgen.arrays import Floats, Ints
from simgen.evaluate.projection import FARTHEST_M, Projection, off_vehicle
from simgen.log.log import Scan
from simgen.log.poses import transform

_PAPERS_RADIUS_M = math.sqrt(0.05)  # their "5 cm" is a bound on the squared distance
_DROPPED_M = 1e-3  # stands in for range 0 in a ratio
_WINDOW = 7  # pixels, for SSIM


def score_scans(
    real: Scan, generated: Scan, projection: Projection, real_from_made: Floats | None = None
) -> dict[str, float]:
    """Figures by name, NaN where an empty scan leaves one undefined.

    `real_from_made` is for a scan that was taken somewhere else than the real one.
    """
    real, generated = off_vehicle(real), placed(generated, real_from_made)
    (real_m, real_intensity), (generated_m, generated_intensity) = map(
        projection.images, (real, generated)
    )
    gaps_m = _gaps_m(projection.points_m(real_m), projection.points_m(generated_m))
    error_m, intensity_error = (
        np.abs(generated_m - real_m),
        np.abs(generated_intensity - real_intensity),
    )
    ratio = np.maximum(real_m, generated_m).clip(_DROPPED_M) / np.minimum(real_m, generated_m).clip(
        _DROPPED_M
    )
    shared_m = error_m[(real_m > 0) & (generated_m > 0)]
    figures = {
        "chamfer": sum(np.mean(gap_m**2) for gap_m in gaps_m) if gaps_m else math.nan,
        "f22": _f_score(gaps_m, _PAPERS_RADIUS_M),
        "f5": _f_score(_gaps_m(real.points_m, generated.points_m), 0.05),
        "depth_rmse": np.sqrt(np.mean(error_m**2)),
        "depth_median": np.median(shared_m) if len(shared_m) else math.nan,
        **{f"delta{power}": np.mean(ratio < 1.25**power) for power in (1, 2, 3)},
        "ssim": _ssim(real_m, generated_m, float(np.ptp(real_m)) or FARTHEST_M),
        "intensity_rmse": np.sqrt(np.mean(intensity_error**2)),
        "intensity_mae": np.mean(intensity_error),
        "drop_accuracy": np.mean((real_m > 0) == (generated_m > 0)),
        "point_ratio": len(generated) / len(real) if len(real) else math.nan,
    }
    return {name: float(value) for name, value in figures.items()}


def f22(real_m: Floats, generated_m: Floats) -> float:
    """Point against point, with no range image between."""
    return _f_score(_gaps_m(real_m, generated_m), _PAPERS_RADIUS_M)


def score_images(real: Ints, generated: Ints) -> dict[str, float]:
    """Of (H, W, 3) uint8 images. The real one is brought to the other's size by area averaging."""
    sized = (
        Image.fromarray(c).resize(list(generated.shape[1::-1]), Image.Resampling.BOX)
        for c in _planes(real)
    )
    pairs = list(zip((np.array(plane, float) for plane in sized), _planes(generated), strict=True))
    error = np.mean([np.square(ours - theirs).mean() for theirs, ours in pairs])
    ssim = np.mean([_ssim(theirs, ours.astype(float), 255) for theirs, ours in pairs])
    return {"image_psnr": 10 * math.log10(255**2 / max(error, 1e-5)), "image_ssim": float(ssim)}


def _planes(colour: Ints) -> Floats:
    return np.ascontiguousarray(colour.transpose(2, 0, 1), np.float32)


def placed(scan: Scan, other_from_scan: Floats | None) -> Scan:
    """Without the vehicle that took it, and in another frame if one is given."""
    scan = off_vehicle(scan)
    if other_from_scan is None:
        return scan
    return replace(scan, points_m=transform(other_from_scan, scan.points_m).astype(np.float32))


def _gaps_m(a_m: Floats, b_m: Floats) -> list[Floats]:
    """From each point of either cloud to the other cloud. Nothing, if one of them is empty."""
    if not (len(a_m) and len(b_m)):
        return []
    return [cKDTree(to_m).query(from_m)[0] for from_m, to_m in ((a_m, b_m), (b_m, a_m))]


def _f_score(gaps_m: list[Floats], radius_m: float) -> float:
    shares = [float(np.mean(gap_m < radius_m)) for gap_m in gaps_m]
    return 2 * math.prod(shares) / sum(shares) if any(shares) else 0.0


def _ssim(a: Floats, b: Floats, span: float) -> float:
    """Wang et al.'s index, over all square windows that lie within the images."""
    sizes = [min(_WINDOW, side - 1 + side % 2) for side in a.shape]  # odd
    whole = tuple(slice(n // 2, side - n // 2) for n, side in zip(sizes, a.shape, strict=True))
    mean_a, mean_b, squares, product = (
        uniform_filter(image, sizes)[whole] for image in (a, b, a**2 + b**2, a * b)
    )
    unbiased = math.prod(sizes) / max(math.prod(sizes) - 1, 1)
    variances = unbiased * (squares - mean_a**2 - mean_b**2)
    covariance = unbiased * (product - mean_a * mean_b)
    dim, flat = (0.01 * span) ** 2, (0.03 * span) ** 2
    level = (2 * mean_a * mean_b + dim) / (mean_a**2 + mean_b**2 + dim)
    return float(np.mean(level * (2 * covariance + flat) / (variances + flat)))
