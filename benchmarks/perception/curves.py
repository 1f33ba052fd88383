"""The picture of the rows' learning curves."""

from typing import TYPE_CHECKING

from .results import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_START_SHARE = 0.05  # of the steps. Their loss can be ten times the rest, and would flatten it.


def figure(results: Results) -> "Figure":
    from matplotlib.figure import Figure

    picture = Figure(figsize=(10, 3.6), layout="constrained")
    loss = picture.add_subplot(1, 2, 1, xlabel="Step", ylabel="Training loss")
    score = picture.add_subplot(1, 2, 2, xlabel="Step", ylabel=results["metric"])
    for row in results["rows"]:
        later = [p for p in row["curves"]["loss"] if p[0] > _START_SHARE * row["steps"]]
        for axes, points in ((loss, later), (score, row["curves"]["score"])):
            axes.plot(*zip(*points, strict=True), label=row["name"])
    loss.grid(alpha=0.3)
    score.grid(alpha=0.3)
    score.legend()
    return picture
