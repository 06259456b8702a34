"""Draw the views on matplotlib axes. Each function returns its artists by name."""

from typing import Any

import numpy as np

from .views import CoefficientView, FitView

# The colours.
_SAMPLES = "0.25"
_GUIDE = "0.55"
_FIT = "C0"
_BOUND = "C1"
_ENCLOSURE = "C2"
_REACH = "C3"
_LEVEL = "C4"
# Where a plot starts at the first sample, this share of their span is left blank, to show its dot.
_BLANK = 0.015


# Users' names are text, whatever signs they hold.
_AS_TYPED = {"parse_math": False, "usetex": False}


def draw_fit(view: FitView, ax: Any) -> dict[str, Any]:
    bottom, top = _y_limits(view)
    # Far outside the axes, huge numbers would only upset the renderer.
    floor = 2 * bottom - top
    ceiling = 2 * top - bottom
    status = "certified" if view.certified else "estimated"
    percent = f"{100 * view.confidence:g}%"

    def band(low: Any, high: Any, grid: Any = view.grid, **style: Any) -> Any:
        ends = np.clip([low, high], floor, ceiling)
        return ax.fill_between(grid, *ends, linewidth=0, **style)

    # The samples, the fit and its interval are always drawn. More samples get smaller dots.
    size = float(np.clip(1500 / len(view.x), 2, 14))
    line = np.clip(view.prediction, floor, ceiling)
    artists = {
        "scatter_": ax.scatter(view.x, view.y, size, _SAMPLES, lw=0, label="samples", zorder=4),
        "line_": ax.plot(view.grid, line, color=_FIT, label="fit", zorder=3)[0],
        "interval_": band(
            view.low, view.high, color=_FIT, alpha=0.3, zorder=2, label=f"{percent} interval"
        ),
        "bound_": None,
        "enclosure_": None,
        "level_": None,
        "crossing_": None,
        "reach_lines_": [],
        "other_lines_": [
            ax.plot(x, y, color=_GUIDE, alpha=0.35, linewidth=0.6, zorder=1)[0]
            for x, y in view.others
        ],
    }
    if view.others:
        artists["other_lines_"][0].set_label("other curves")
        ax.set_title(view.title, **_AS_TYPED)

    if view.bound is not None:
        is_finite = np.isfinite(view.bound)
        artists["bound_"] = band(
            view.prediction - view.bound,
            view.prediction + view.bound,
            where=is_finite,
            color=_BOUND,
            alpha=0.25,
            label=f"{status} bound",
        )
        ends = view.grid[np.flatnonzero(np.diff(view.is_in_reach))]
        artists["reach_lines_"] = _guides(ax, ends, "reach", color=_REACH, linestyle="--")
        if view.is_in_reach.all() and view.has_reach:
            # An empty line, for its entry in the legend.
            ax.plot([], [], color=_REACH, linestyle="--", linewidth=1, label="reach (off the plot)")

    if view.enclosure is not None:
        grid, low, high = view.enclosure
        style = {"color": _ENCLOSURE, "alpha": 0.4, "zorder": 1.5, "label": f"{status} enclosure"}
        artists["enclosure_"] = band(low, high, grid, where=np.isfinite(high - low), **style)

    if view.crossing is not None:
        artists |= _draw_crossing(view, ax, "certified" if view.certified else percent)

    edges = [view.x.min(), view.x.max()]
    artists["edge_lines_"] = _guides(ax, edges, "edge of the data", color=_GUIDE, linestyle=":")
    if view.horizon is not None:
        _guides(ax, [view.horizon], "horizon of the backtest", color=_GUIDE, linestyle="-.")
    start, end, first, last = map(ax.convert_xunits, [*view.grid[[0, -1]], *edges])
    start = min(start, first - _BLANK * (last - first))
    ax.set(xlim=(start, end), ylim=(bottom, top))
    ax.set_xlabel(view.x_label, **_AS_TYPED)
    ax.set_ylabel(view.y_label, **_AS_TYPED)
    if view.grid.dtype.kind == "M":
        from matplotlib import dates

        locator = dates.AutoDateLocator(tz=view.zone, minticks=3, maxticks=8)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=view.zone))
    ax.legend(loc="best", fontsize="small")
    return artists


def _draw_crossing(view: FitView, ax: Any, kind: str) -> dict[str, Any]:
    """Draw the level and its crossing. The legend lists only what can be seen."""
    assert view.crossing is not None
    level, (value, low, high) = view.crossing
    end = view.grid[-1]
    level_label = f"level {level:g}"
    range_label: str | None = f"{kind} range of the crossing"
    if low == high and high <= view.x.max().astype(view.grid.dtype):
        level_label += ", reached already"
        range_label = None
    elif low >= end:
        if view.y.min() <= level <= view.y.max():
            level_label += ", reached before"
        level_label += ",\nno crossing ahead on this plot"
        range_label = None
    else:
        if high >= end:
            range_label = f"{range_label},\nwhich ends off the plot"
        if value < end:
            ax.plot([value], [level], "o", color=_LEVEL, zorder=5)
    return {
        "level_": ax.axhline(level, color=_LEVEL, linewidth=1, label=level_label),
        "crossing_": ax.axvspan(
            low, high, color=_LEVEL, alpha=0.15, linewidth=0, label=range_label
        ),
    }


def draw_coefficients(view: CoefficientView, ax: Any) -> dict[str, Any]:
    degrees = np.arange(1, len(view.sizes) + 1)
    status = "certified" if view.certified else "estimated"
    # The axis is logarithmic, so zeros are drawn just above its bottom.
    bottom = max(view.noise_floor, 1e-300) / 300
    sizes = np.maximum(view.sizes, 1.5 * bottom)
    envelope = np.clip(view.envelope, bottom * 1e-30, sizes.max() * 1e30)
    artists = {
        "scatter_": ax.scatter(degrees, sizes, 14, _SAMPLES, label="coefficients", zorder=3),
        "envelope_": ax.plot(
            degrees, envelope, color=_BOUND, label=f"{status} envelope, rho = {view.rho:.3g}"
        )[0],
        "noise_floor_": ax.axhline(view.noise_floor, color=_FIT, linewidth=1, label="noise floor"),
    }
    _guides(ax, [view.degree], f"degree used, {view.degree}", color=_GUIDE, linestyle=":")
    ax.set(yscale="log", ylim=(bottom, 100 * sizes.max(initial=view.noise_floor)))
    ax.set(xlabel="degree", ylabel="size of the Chebyshev coefficient")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend(loc="best", fontsize="small")
    return artists


def _guides(ax: Any, places: Any, label: str, **style: Any) -> list[Any]:
    """Draw vertical lines that share one entry in the legend."""
    return [
        ax.axvline(place, linewidth=1, label=None if k else label, **style)
        for k, place in enumerate(places)
    ]


def _y_limits(view: FitView) -> tuple[float, float]:
    """Show the samples, and the interval as far as 60% of their range beyond them."""
    shown = np.append(view.y, view.crossing[0] if view.crossing else [])
    if view.others and not view.crossing:  # the others are why the prediction goes so far
        shown = np.append(shown, view.prediction[view.grid >= view.x.max()])
    low = shown.min()
    high = shown.max()
    span = high - low
    if span == 0:
        span = abs(high) if high else 1.0
    counts = view.shows_left | (view.grid >= view.x.min().astype(view.grid.dtype))
    bottom = max(np.fmin.reduce(view.low[counts], initial=low), low - 0.6 * span)
    top = min(np.fmax.reduce(view.high[counts], initial=high), high + 0.6 * span)
    return float(bottom - 0.08 * span), float(top + 0.08 * span)
