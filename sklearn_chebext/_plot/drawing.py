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
# Users' names are text, whatever signs they hold.
_AS_TYPED = {"parse_math": False, "usetex": False}


def draw_fit(view: FitView, ax: Any) -> dict[str, Any]:
    bottom, top = _y_limits(view)
    status = "certified" if view.certified else "estimated"
    percent = f"{100 * view.confidence:g}%"

    def visible(y: Any) -> Any:
        """Far outside the axes, huge numbers would only upset the renderer."""
        return np.clip(y, 2 * bottom - top, 2 * top - bottom)

    def band(low: Any, high: Any, label: str, grid: Any = view.grid, **style: Any) -> Any:
        return ax.fill_between(grid, *visible([low, high]), lw=0, label=label, **style)

    # The samples, the fit and its interval are always drawn. More samples get smaller dots.
    size = np.clip(1500 / len(view.x), 2, 14)
    artists: dict[str, Any] = dict.fromkeys(["bound_", "enclosure_", "level_", "crossing_"]) | {
        "scatter_": ax.scatter(
            view.x, view.y, size, _SAMPLES, lw=0, label="samples", zorder=4, clip_on=False
        ),
        "line_": ax.plot(view.grid, visible(view.prediction), _FIT, label="fit", zorder=3)[0],
        "interval_": band(
            view.low, view.high, f"{percent} interval", color=_FIT, alpha=0.3, zorder=2
        ),
        "other_lines_": [
            ax.plot(*curve, color=_GUIDE, alpha=0.35, lw=0.6, zorder=1)[0] for curve in view.others
        ],
    }
    if view.others:
        artists["other_lines_"][0].set_label("other curves")
        ax.set_title(view.title, **_AS_TYPED)
    if view.bound is not None:
        low = view.prediction - view.bound
        high = view.prediction + view.bound
        artists["bound_"] = band(
            low, high, f"{status} bound", where=np.isfinite(view.bound), color=_BOUND, alpha=0.25
        )

    reach = view.grid[np.flatnonzero(np.diff(view.is_in_reach))]
    artists["reach_lines_"] = _guides(ax, reach, "reach", _REACH, "--")
    if view.has_reach and view.is_in_reach.all():  # an empty line, for its entry in the legend
        ax.plot([], [], _REACH + "--", lw=1, label="reach (off the plot)")
    if view.enclosure is not None:
        grid, low, high = view.enclosure
        style = {"color": _ENCLOSURE, "alpha": 0.4, "zorder": 1.5}
        artists["enclosure_"] = band(
            low, high, f"{status} enclosure", grid, where=np.isfinite(high - low), **style
        )
    if view.crossing is not None:
        artists |= _draw_crossing(view, ax, status if view.certified else percent, *view.crossing)
    edges = [view.x.min(), view.x.max()]
    artists["edge_lines_"] = _guides(ax, edges, "edge of the data", _GUIDE, ":")
    if view.horizon is not None:
        _guides(ax, [view.horizon], "horizon of the backtest", _GUIDE, "-.")

    ax.set(xlim=view.grid[[0, -1]], ylim=(bottom, top))
    ax.set_xlabel(view.x_label, **_AS_TYPED)
    ax.set_ylabel(view.y_label, **_AS_TYPED)
    if view.grid.dtype.kind == "M":
        from matplotlib import dates

        locator = dates.AutoDateLocator(view.zone, minticks=3, maxticks=8)
        ax.xaxis.set(
            major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator, view.zone)
        )
    ax.legend(fontsize="small")
    return artists


def _draw_crossing(view: FitView, ax: Any, kind: str, level: float, places: Any) -> dict[str, Any]:
    """Draw the level and its crossing. The legend lists only what can be seen."""
    value, low, high = places
    end = view.grid[-1]
    level_label = f"level {level:g}"
    range_label = None
    if low == high <= view.grid[np.searchsorted(view.grid, view.x.max())]:
        level_label += ", reached already"
    elif low >= end:
        level_label += ",\nno crossing ahead on this plot"
    else:
        range_label = f"{kind} range of the crossing"
        if high >= end:
            range_label += ",\nwhich ends off the plot"
        if value < end:
            ax.plot(value, level, _LEVEL + "o", zorder=5)
    return {
        "level_": ax.axhline(level, color=_LEVEL, lw=1, label=level_label),
        "crossing_": ax.axvspan(low, high, color=_LEVEL, alpha=0.15, lw=0, label=range_label),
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
    _guides(ax, [view.degree], f"degree used, {view.degree}", _GUIDE, ":")
    ax.set(yscale="log", ylim=(bottom, 100 * sizes.max(initial=view.noise_floor)))
    ax.set(xlabel="degree", ylabel="size of the Chebyshev coefficient")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend(fontsize="small")
    return artists


def _guides(ax: Any, places: Any, label: str, color: str, dashes: str) -> list[Any]:
    """Draw vertical lines that share one entry in the legend."""
    return [
        ax.axvline(place, color=color, ls=dashes, lw=1, label=None if k else label)
        for k, place in enumerate(places)
    ]


def _y_limits(view: FitView) -> tuple[float, float]:
    """Show the samples, and the interval as far as 60% of their range beyond them."""
    shown = np.append(view.y, view.crossing[0] if view.crossing else [])
    if view.others and not view.crossing:  # the others are why the prediction goes so far
        shown = np.append(shown, view.prediction[view.grid >= view.x.max()])
    low = np.nanmin(shown)
    high = np.nanmax(shown)
    span = high - low or abs(high) or 1.0
    counts = view.shows_left | (view.grid >= view.x.min())
    bottom = max(np.fmin.reduce(view.low[counts], initial=low), low - 0.6 * span)
    top = min(np.fmax.reduce(view.high[counts], initial=high), high + 0.6 * span)
    return bottom - 0.08 * span, top + 0.08 * span
