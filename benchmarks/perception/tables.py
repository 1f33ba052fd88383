"""Results as tables of text, with the notes that a reader needs to judge them."""

from ..text import Table
from .results import Results
from .splits import TESTS


def overview(results: Results) -> Table:
    counts = {"Real labelled frames": "real_labelled_frames"}
    if results["model"] == "centerpoint":
        counts["Real frames with boxes"] = "real_boxed_frames"
    counts |= {"Generated frames": "sim_frames", "Steps": "steps"}
    lines = [
        [row["name"], *(f"{row[key]:,}" for key in counts.values()), *_scores(row, *TESTS)]
        for row in results["rows"]
    ]
    return [["Row", *counts, *TESTS], *lines]


def by_class(results: Results, test: str) -> Table:
    names = results["classes"]
    lines = [
        [row["name"], *(_number(row[f"{test}_by_class"].get(name)) for name in names)]
        for row in results["rows"]
    ]
    return [["Row", *names], *lines]


def real2sim(results: Results) -> Table:
    entry = results["real2sim"]
    figures = *_scores(entry, "real", "twins"), _number(entry["agreement"])
    return [
        ["Real2Sim", "Frames", "Real frames", "Their twins", "Agreement"],
        [entry["row"], f"{entry['frames']:,}", *figures],
    ]


def title(results: Results) -> str:
    seeds = results["seeds"]
    runs = "one seed" if seeds == 1 else f"mean ± standard deviation of {seeds} seeds"
    return f"{results['model']}: {results['metric']}, budget {results['budget']}, {runs}"


def notes(results: Results) -> list[str]:
    sim, (same, other) = results["sim"], results["test_frames"].values()
    lines = [
        f"Test frames: {same:,} held out of the source scenes, and {other:,} of other scenes. The "
        "generator read neither their scans nor their point labels.",
        f"Real frames whose point labels the generator read: {sim['labels_read']:,}. They count "
        "for every row with `sim`.",
        "The generator read boxes: those of every frame of its scenes, the held-out ones too."
        if sim["boxes_read"]
        else "The generator read no boxes.",
    ]
    if results["synthetic"]:
        lines.append("The source is a synthetic street, so the `real` frames are synthetic too.")
    if results["budget"] == "smoke":
        lines.append("Budget `smoke` only proves the plumbing: these figures mean nothing.")
    return lines


def _scores(entry: Results, *names: str) -> list[str]:
    spreads = [entry[f"{name}_spread"] for name in names]
    return [
        _number(entry[name]) + ("" if spread is None else f" ± {spread:.1f}")
        for name, spread in zip(names, spreads, strict=True)
    ]


def _number(score: float | None) -> str:
    return "-" if score is None else f"{score:.1f}"
