"""The sentences at the top of a summary: what was fitted, what was set aside, and why."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from skets.core.settings.spec import Spec
from skets.kernels.layout import Status
from skets.panel.fitted import Fitted
from skets.panel.local import LocalClock
from skets.preprocess import periods, pipeline, smooth
from skets.preprocess.extent import OUTLIER_RATIO
from skets.preprocess.stage import Words
from skets.report.parameters import Parameters

_MOST_STAMPS = 8


def notes(fitted: Fitted, spec: Spec) -> list[str]:
    """Describe the fit of one series."""
    series = fitted.record.series
    words = Words(
        partial(_stamps, fitted), fitted.panel.regressors, int(fitted.panel.model_stop[0])
    )
    stages = [stage for stage in pipeline.in_order(series) if stage.acts[0]]
    return [
        *_model(fitted, spec),
        *_seasons(fitted, spec),
        *(line for stage in stages for line in stage.describe(spec, series, words)),
        *_lone_outlier(fitted),
        *_scale(fitted),
    ]


def _stamps(fitted: Fitted, positions: np.ndarray) -> str:
    stamps = fitted.panel.model_times(0, positions[:_MOST_STAMPS]).astype(str)
    more = len(positions) - _MOST_STAMPS
    return ", ".join(stamps) + f" and {more:,} more" * (more > 0)


def _model(fitted: Fitted, spec: Spec) -> Iterator[str]:
    record, heaviest = fitted.record, fitted.record.heaviest.stats[0]
    count = np.count_nonzero(record.members.stats["weight"])
    if record.heaviest.forms["sparse"][0]:
        yield (
            "Demand is sparse, so the forecast is the chance of a demand times its mean size. The "
            f"chance is smoothed at {count} rate(s), of which the heaviest is shown, and the sizes "
            "are the recent ones. The likelihood is that of having a demand or not."
        )
        return
    if count > 1:
        yield (
            f"The forecast is a combination of {count} models. This summary describes the "
            f"heaviest, with weight {heaviest['weight']:.2f}."
        )
    if others := np.count_nonzero(record.trials["weight"] == 0.0):
        yield f"{others} more candidate(s) got no weight. candidates_ lists them all."
    if getattr(spec, "shrinkage", False):
        yield "Smoothing parameters are shrunk towards typical values."
    if heaviest["status"] == Status.MAXITER:
        yield "The fit stopped at maxiter, before it converged."


def _seasons(fitted: Fitted, spec: Spec) -> Iterator[str]:
    series, info = fitted.record.series, fitted.record.info[0]
    if fitted.record.heaviest.periods.any():
        yield f"Seasonal period: {Parameters(fitted).sp()}."
    if not spec.seasonal:
        return
    if isinstance(fitted.panel.clock, LocalClock):
        yield "Times of day follow the local clock."
    length = info["fitted"] - info["lead"]
    offer = periods.divide(spec, series)
    given = spec.sp is not None
    for period in offer.whole[0][offer.whole[0] > 0]:
        if period in fitted.record.heaviest.periods:
            continue
        if length < 2 * period:
            yield (
                f"No season of period {period} was tried: it needs two full cycles, {2 * period} "
                f"values, and the series has {length}."
            )
        elif given:
            yield f"The period {period} was tried and rejected: the best fit has no such season."
    for period in np.setdiff1d(offer.smooth[0], [0.0, *smooth.periods_of(series)[0]]):
        if length < (needed := int(np.ceil(smooth.needed_length(series.info, period).item()))):
            yield (
                f"No season of period {period:g} was tried: it needs {needed} values, and the "
                f"series has {length}."
            )
        elif given:
            yield f"The period {period:g} was tried and rejected: its cycles differ too much."


def _lone_outlier(fitted: Fitted) -> Iterator[str]:
    info = fitted.record.info
    if info["outlier"][0] >= 0:
        yield (
            f"The value at {_stamps(fitted, info['outlier'])} is over {OUTLIER_RATIO:g} times "
            "every other one, and is treated as missing. Set ignore_outlier=False to keep it."
        )


def _scale(fitted: Fitted) -> Iterator[str]:
    info = fitted.record.info[0]
    if fitted.record.heaviest.forms["root"][0]:
        yield (
            "This model is of the square root of the data: its states and errors are those of "
            "Box-Cox with lambda = 0.5. The forecast is the mean in the data's units."
        )
    if not np.isnan(info["boxcox"]):
        of = "y" if info["reference"] == 1.0 else f"y / {info['reference']:.17g}"
        yield f"States and errors are of {of} under Box-Cox, lambda = {info['boxcox']:.4g}."
    if info["nonnegative"]:
        yield "No forecast, quantile or path is below zero."
