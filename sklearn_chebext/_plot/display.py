"""The display of an extrapolation."""

from collections.abc import Mapping
from typing import Any, Self

from .._utils.arrays import quiet
from .._utils.messages import silenced
from .drawing import draw_coefficients, draw_fit
from .views import CoefficientView, FitView, coefficient_view, fit_view


class ExtrapolationDisplay:
    """Plot of a fit past its samples, or of its coefficients' decay.

    Create one with :meth:`from_estimator`.

    Parameters
    ----------
    view : object
        The numbers to draw, as ``from_estimator`` computes them. For a fit they include
        ``grid``, ``prediction``, ``low``, ``high`` and ``bound``.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
        Where it was drawn.
    scatter_ : matplotlib Artist
        The samples, or the coefficients.
    line_, interval_, bound_, enclosure_ : matplotlib Artist
        The fit and its bands; a band that is not drawn is None.
    level_, crossing_ : matplotlib Artist
        Any ``level``, and the range in which it is crossed.
    edge_lines_, reach_lines_ : list of matplotlib Artist
        The ends of the data, and those of the reach that are in view.
    other_lines_ : list of matplotlib Artist
        The other curves of a :class:`GroupedExtrapolator`.
    envelope_, noise_floor_ : matplotlib Artist
        In the view of the coefficients.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_chebext import ChebyshevExtrapolator, ExtrapolationDisplay
    >>> X = np.linspace(0, 3, 50)[:, None]
    >>> y = np.sin(X[:, 0]).round(3)
    >>> display = ExtrapolationDisplay.from_estimator(ChebyshevExtrapolator().fit(X, y), X, y)
    >>> display.bound_.get_label()
    'estimated bound'
    """

    def __init__(self, view: FitView | CoefficientView) -> None:
        self.view = view

    @classmethod
    @quiet
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        kind: str = "fit",
        extend: float | tuple[float, float] | None = None,
        confidence: float = 0.9,
        feature: int | str = 0,
        target: int = 0,
        at: Mapping[int | str, Any] | None = None,
        enclosure: bool = False,
        level: float | None = None,
        direction: str | None = None,
        ax: Any = None,
    ) -> Self:
        """Plot a fitted regressor with its samples.

        Parameters
        ----------
        estimator : estimator
            A fitted regressor of this package, or a Pipeline or search that ends in one.
        X : array-like of shape (n_samples, n_features)
            The points that it was fitted on. Their ends are drawn as the edges of the data.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Their samples.
        kind : {"fit", "coefficients"}, default="fit"
            "coefficients" shows a generous fit's Chebyshev coefficients against the envelope
            2Q / rho^n and the noise floor. Data that suit a polynomial fall along a straight
            line, or faster, down to the floor.
        extend : float or (float, float), default=None
            How far to go past each edge, or the left and the right one, as a share of the
            samples' span. On the right the default is 0.2 or a forecaster's horizon, or as far as
            shows where ``level`` is crossed. On the left it is 0 for times and forecasters. For
            other numbers it is 0.2, but stops at x = 0 if no sample is negative.
        confidence : float, default=0.9
            That of the interval.
        feature : int or str, default=0
            The column on the horizontal axis. Any others are held at ``at``, or else at their
            values in the middle sample, and their fitted effect is taken out of the samples.
        target : int, default=0
            The column of y, or for a :class:`GroupedExtrapolator` the position in ``ids_``.
        at : dict, default=None
            Where to slice: values of the other columns, by name or position. A curve of a
            :class:`GroupedExtrapolator` may be chosen by its id, as in ``{"host": "a"}``.
        enclosure : bool, default=False
            Also draw ``predict_enclosure``. A certified band is widened so that it holds between
            the points at which it is drawn.
        level : float, default=None
            Also draw this level, and ``crossing(level)`` with its range. Nothing is then drawn
            left of the samples. A forecaster is followed for up to ten horizons.
        direction : {"up", "down"}, default=None
            Passed to ``crossing`` with ``level``.
        ax : matplotlib Axes, default=None
            Where to draw; a new figure by default.

        Returns
        -------
        ExtrapolationDisplay
            The display, drawn.
        """
        _pyplot()  # if matplotlib is missing, say so before computing anything
        if kind not in ("fit", "coefficients"):
            raise ValueError(f'kind={kind!r} must be "fit" or "coefficients".')
        if level is None and direction is not None:
            raise ValueError(
                f"direction={direction!r} says how a level is crossed. Give level too."
            )
        question = {"level": level, "direction": direction, "confidence": confidence}
        view: FitView | CoefficientView
        with silenced():  # the picture shows what a warning would say
            if kind == "fit":
                view = fit_view(estimator, X, y, feature, target, at, extend, enclosure, question)
            else:
                view = coefficient_view(estimator, X, y, feature, target)
        return cls(view).plot(ax)

    @quiet
    def plot(self, ax: Any = None) -> Self:
        """Draw again, without computing anything anew.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw; a new figure by default.

        Returns
        -------
        self
            The display, with its artists.
        """
        if ax is None:
            ax = _pyplot().subplots(layout="constrained")[1]
        draw: Any = draw_fit if isinstance(self.view, FitView) else draw_coefficients
        vars(self).update(draw(self.view, ax))
        self.ax_ = ax
        self.figure_ = ax.figure
        return self


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "ExtrapolationDisplay needs matplotlib. Install it with: pip install matplotlib"
        ) from error
    return pyplot
