"""The four pictures, drawn from arrays. C classes, S support images, Q queries, T updates."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from mct_tf.evaluation.statistics import Scores, ci95

DPI = 110
LONGEST_NAME = 24


class EpisodeMap(NamedTuple):
    """An episode in two dimensions."""

    class_names: Sequence[str]
    support: np.ndarray  # (S, 2)
    support_labels: np.ndarray  # (S,)
    queries: np.ndarray  # (Q, 2)
    query_labels: np.ndarray  # (Q,)
    prototypes: np.ndarray  # (T + 1, C, 2)
    confidences: np.ndarray  # (T + 1, Q, C)


def episode(layout: EpisodeMap) -> Figure:
    figure = _figure(11, 5.8)
    count = len(layout.class_names)
    colours = matplotlib.colormaps["tab10" if count <= 10 else "turbo"].resampled(max(10, count))(range(count))
    updates = len(layout.confidences) - 1
    for axes, update in zip(figure.subplots(1, 2, sharex=True, sharey=True), (0, updates), strict=True):
        _draw_update(axes, layout, colours, update)
    marks = [(_short(name), "o", colour) for name, colour in zip(layout.class_names, colours, strict=True)]
    marks += [("support", "s", "grey"), ("prototype", "*", "grey"), ("wrong answer", "x", "black")]
    handles = [Line2D([], [], ls="", marker=marker, color=colour, markersize=9) for _, marker, colour in marks]
    legend = figure.legend(handles, [name for name, *_ in marks], loc="outside lower center", ncols=8, frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    figure.suptitle("One episode in t-SNE. A query's colour is its true class, and its size is the confidence.")
    return figure


def _draw_update(axes: Axes, layout: EpisodeMap, colours: np.ndarray, update: int) -> None:
    confidence = layout.confidences[update]
    wrong = confidence.argmax(axis=1) != layout.query_labels
    sizes = 8 + 130 * confidence.max(axis=1) ** 2

    def scatter(points: np.ndarray, **style: Any) -> None:
        axes.scatter(points[:, 0], points[:, 1], **style)

    scatter(layout.queries, s=sizes, c=colours[layout.query_labels], alpha=0.6, linewidths=0)
    scatter(layout.queries[wrong], s=22, c="black", marker="x", linewidths=0.9)
    scatter(layout.support, s=70, c=colours[layout.support_labels], marker="s", edgecolors="black")
    for path, colour in zip(layout.prototypes[: update + 1].swapaxes(0, 1), colours, strict=True):
        axes.plot(*path.T, ".-", color=colour, markersize=4)
    scatter(layout.prototypes[update], s=330, c=colours, marker="*", edgecolors="black", zorder=3)
    when = "No updates" if not update else f"After {update} update{'s' * (update > 1)}"
    axes.set(title=f"{when}: {1 - wrong.mean():.0%} right", xticks=[], yticks=[])


def scales(groups: Mapping[str, np.ndarray]) -> Figure:
    figure = _figure(6.5, 4.2)
    axes = figure.subplots()
    values = np.concatenate(list(groups.values())).astype(np.float64)
    margin = 1e-3 * values.max()
    bins = np.linspace(values.min() - margin, values.max() + margin, 41).tolist()
    for name, group in groups.items():
        axes.hist(group, bins, weights=np.full(len(group), 100 / len(group)), alpha=0.55, label=name)
    axes.set(title="Scales of the metric", xlabel="g, which divides the distance", ylabel="share (%)")
    axes.legend(frameon=False)
    return figure


def updates(curves: Mapping[str, Scores]) -> Figure:
    figure = _figure(6.5, 4.2)
    axes = figure.subplots()
    for name, scores in curves.items():
        accuracy = 100 * np.array(scores.accuracy_by_update())
        margin = 100 * np.array([ci95(scores.accuracies(update)) for update in range(len(accuracy))])
        axes.plot(accuracy, "o-", label=name)
        axes.fill_between(range(len(accuracy)), accuracy - margin, accuracy + margin, alpha=0.2)
    title = f"Accuracy over {len(scores.correct)} episodes, with 95% intervals"
    axes.set(title=title, xlabel="prototype updates", ylabel="accuracy (%)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(frameon=False)
    return figure


def augmentation(class_names: Sequence[str], parts: Mapping[str, np.ndarray]) -> Figure:
    """One row for each class. Each part is uint8 (C, n, H, W, 3)."""
    widths = [part.shape[1] for part in parts.values()]
    figure = _figure(2 + 0.8 * sum(widths), 0.8 + 0.8 * len(class_names))
    row = figure.subplots(1, len(parts), width_ratios=widths, squeeze=False)[0]
    for axes, (title, part) in zip(row, parts.items(), strict=True):
        framed = np.pad(part, [(0, 0), (0, 0), (1, 1), (1, 1), (0, 0)], constant_values=255)
        grid = np.vstack([np.hstack(images) for images in framed])
        axes.imshow(grid, extent=(0, part.shape[1], len(part), 0), interpolation="nearest")
        axes.set(title=title, xticks=[], yticks=[], frame_on=False)
    row[0].set_yticks(np.arange(len(class_names)) + 0.5, map(_short, class_names), parse_math=False)
    row[0].tick_params(length=0)
    return figure


def as_pixels(figure: Figure) -> np.ndarray:
    """uint8 (H, W, 3)."""
    canvas = FigureCanvasAgg(figure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")  # Such a letter is drawn as a box.
        canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3]


def _figure(width: float, height: float) -> Figure:
    # Not pyplot, which keeps every figure and may open a window.
    return Figure((width, height), DPI, layout="constrained")


def _short(name: str) -> str:
    return name if len(name) <= LONGEST_NAME else f"…{name[1 - LONGEST_NAME :]}"
