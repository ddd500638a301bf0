"""The sentences at the top of a summary: what was fitted, what was set aside, and why."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from skets.core.series import Series
from skets.core.settings.spec import Spec
from skets.forecast.readings import disagreement
from skets.forecast.record import PlainReading
from skets.panel.fitted import Fitted
from skets.panel.local import LocalClock
from skets.preprocess import adjustment, periods, smooth
from skets.preprocess.anomalies import table
from skets.preprocess.anomalies.gross import SIZE_RATIO, VALUE_RATIO
from skets.preprocess.anomalies.table import Anomaly
from skets.preprocess.anomalies.tails import NEW_LEVEL
from skets.preprocess.finding import Words
from skets.report.parameters import Parameters

_MOST_STAMPS = 8
_SWITCHES = ("robust", "ignore_outlier", "intermittent", "fallback")


def notes(fitted: Fitted, spec: Spec) -> list[str]:
    """Describe the fit of one series."""
    series, panel = fitted.record.series, fitted.panel
    words = Words(partial(_stamps, fitted), panel.regressors, int(panel.model_stop[0]))
    found = [each for each in adjustment.findings(series) if each.acts[0]]
    return [
        *fitted.record.main.describe(spec, series),
        *_seasons(fitted, spec),
        *(line for each in found for line in each.describe(spec, series, words)),
        *_anomalies(series, words),
        *(line for each in fitted.record.side_models for line in each.describe(spec, series)),
        *_readings(fitted),
        *_scale(fitted),
        *safeguards(spec),
    ]


def safeguards(spec: Spec) -> Iterator[str]:
    """List what the settings left on and off, under the names of their switches."""
    switches = {
        "shrinkage": getattr(spec, "shrinkage", False),
        "nonnegative": spec.nonnegative is not False,
        **{name: getattr(spec, name) for name in _SWITCHES},
        "the square root": spec.root_forms,
        "the year": spec.effects and spec.seasonal and spec.sp is None,
        "days of the month": spec.effects and spec.seasonal,
    }
    for state, wanted in (("on", True), ("off", False)):
        if any(switches.values()) and (names := [k for k, on in switches.items() if on == wanted]):
            yield f"Switched {state}: {', '.join(names)}."


def _stamps(fitted: Fitted, positions: np.ndarray) -> str:
    stamps = fitted.panel.model_times(0, positions[:_MOST_STAMPS]).astype(str)
    more = len(positions) - _MOST_STAMPS
    return ", ".join(stamps) + f" and {more:,} more" * (more > 0)


def _seasons(fitted: Fitted, spec: Spec) -> Iterator[str]:
    series, info = fitted.record.series, fitted.record.info[0]
    if (used := fitted.record.as_smoothing().heaviest.periods).any():
        yield f"Seasonal period: {Parameters(fitted).sp()}."
    if not spec.seasonal:
        return
    if isinstance(fitted.panel.clock, LocalClock):
        yield "Times of day follow the local clock."
    length = info["fitted"] - info["lead"]
    offer = periods.divide(spec, series)
    given = spec.sp is not None
    for period in offer.whole[0][offer.whole[0] > 0]:
        if period in used:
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


def _anomalies(series: Series, words: Words) -> Iterator[str]:
    info = series.info[0]
    at = {kind: table.of_kind(series, kind).values["start"] for kind in Anomaly}
    latest = (at[Anomaly.OUTLIER] >= info["known"]) & (info["hedged"] > 0)
    if len(zeros := at[Anomaly.OUTAGE]):
        yield (
            f"The zeros from {words.stamps(zeros[:1])} to {words.stamps(zeros[-1:])} are a "
            "closure, and are treated as missing. Set robust=False to keep them."
        )
    if len(passing := at[Anomaly.OUTLIER][~latest]):
        yield (
            f"{len(passing):,} value(s) jumped away from the series and came back, and are "
            f"treated as missing: {words.stamps(passing)}. The intervals allow for more such "
            "shocks. Set robust=False to keep them."
        )
    if latest.any():
        yield (
            f"The latest value(s), at {words.stamps(at[Anomaly.OUTLIER][latest])}, are extreme. "
            "The forecast takes them for a new level with probability "
            f"{info['tails']['share'][NEW_LEVEL]:.0%}, and otherwise for a passing shock."
        )
    if len(jumps := at[Anomaly.LEVEL_SHIFT][1:]):
        yield (
            f"The level jumped and stayed at {words.stamps(jumps)}. The "
            "forecast is at the new level, and the trend and the noise are measured without the "
            "jump. Set robust=False to treat it as ordinary data."
        )
    if len(at[Anomaly.GROSS_SIZE]):
        yield (
            f"The demand at {words.stamps(at[Anomaly.GROSS_SIZE])} is over {SIZE_RATIO:g} times "
            "the next largest, and is treated as missing. Set robust=False to keep it."
        )
    if len(at[Anomaly.GROSS]):
        yield (
            f"The value at {words.stamps(at[Anomaly.GROSS])} is over {VALUE_RATIO:g} times "
            "every other one, and is treated as missing. Set ignore_outlier=False to keep it."
        )


def _readings(fitted: Fitted) -> Iterator[str]:
    if not (weight := fitted.record.weight_of(PlainReading)[0]):
        return
    season = " and without the smooth season" * bool(smooth.is_young(fitted.record.series)[0])
    yield (
        f"A plain reading, with the jumps taken for ordinary data{season}, is the right one with "
        f"probability {weight:.0%}. The forecast is a mixture of both readings."
    )
    (apart,), ((full, plain),), (steps,) = disagreement(fitted.record, fitted.panel.batch)
    if apart:
        yield (
            f"The two readings disagree. Over the next {steps} steps, the full one expects a mean "
            f"of {full:.4g} and the plain one {plain:.4g}."
        )


def _scale(fitted: Fitted) -> Iterator[str]:
    info = fitted.record.info[0]
    if fitted.record.as_smoothing().heaviest.forms["root"][0]:
        yield (
            "This model is of the square root of the data: its states and errors are those of "
            "Box-Cox with lambda = 0.5. The forecast is the mean in the data's units."
        )
    if not np.isnan(info["boxcox"]):
        of = "y" if info["reference"] == 1.0 else f"y / {info['reference']:.17g}"
        yield f"States and errors are of {of} under Box-Cox, lambda = {info['boxcox']:.4g}."
    if info["nonnegative"]:
        yield "No forecast, quantile or path is below zero."
