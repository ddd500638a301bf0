"""The sentences at the top of a summary: what was fitted, what was set aside, and why."""

from collections.abc import Iterator

import numpy as np

from skets.kernels.layout import Status
from skets.models.prepare import periods, smooth, zeros
from skets.models.prepare.extent import OUTLIER_RATIO
from skets.models.prepare.shocks import NEW_LEVEL
from skets.models.settings.spec import Spec
from skets.panel.fitted import Fitted
from skets.report.parameters import Parameters

_MOST_STAMPS = 8


def notes(fitted: Fitted, spec: Spec) -> list[str]:
    """Describe the fit of one series."""
    return [
        *_model(fitted, spec),
        *_seasons(fitted, spec),
        *_zeros(fitted),
        *_shocks(fitted),
        *_scale(fitted),
    ]


def _stamps(fitted: Fitted, positions: np.ndarray) -> str:
    stamps = fitted.panel.times(0, positions[:_MOST_STAMPS]).astype(str)
    more = len(positions) - _MOST_STAMPS
    return ", ".join(stamps) + f" and {more:,} more" * (more > 0)


def _model(fitted: Fitted, spec: Spec) -> Iterator[str]:
    record, heaviest = fitted.record, fitted.record.heaviest.stats[0]
    count = np.count_nonzero(record.members.stats["weight"])
    if record.info["sparse"][0]:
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
    kept = series.smooth_periods[0][series.smooth_periods[0] > 0]
    for period in kept:
        kind = "yearly season" if periods.is_year(period, info["step_days"]) else "season"
        yield f"A smooth {kind} of period {period:g} is taken out before the fit, and put back."
    if not spec.seasonal:
        return
    length = info["fitted"] - info["lead"]
    offer = periods.divide(spec, series._replace(info=series.info.copy()))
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
    for period in np.setdiff1d(offer.smooth[0], [0.0, *kept]):
        if length < (needed := int(np.ceil(smooth.least_cycles(series.info)[0] * period))):
            yield (
                f"No season of period {period:g} was tried: it needs {needed} values, and the "
                f"series has {length}."
            )
        elif given:
            yield f"The period {period:g} was tried and rejected: its cycles differ too much."


def _zeros(fitted: Fitted) -> Iterator[str]:
    series, launch = fitted.record.series, fitted.record.info["launch"]
    if launch[0]:
        yield f"The zeros before {_stamps(fitted, launch)} come before a launch, and are left out."
    if len(phases := np.flatnonzero(series.closed.values != zeros.NEVER)):
        cycle, stop = len(series.closed.values), fitted.panel.stop[0]
        coming = _stamps(fitted, np.sort(stop + (phases - stop) % cycle))
        yield (
            f"{len(phases)} of every {cycle} steps are closed: they are always zero, and are "
            f"forecast as zero. The next are {coming}."
        )
    for k in np.flatnonzero(series.closing[0]):
        name, state = fitted.panel.regressors[k], "zero" if series.closing[0, k] < 0 else "not zero"
        yield f"Steps where {name} is {state} are closed, and are forecast as zero."


def _shocks(fitted: Fitted) -> Iterator[str]:
    series, info = fitted.record.series, fitted.record.info
    if info["outlier"][0] >= 0:
        yield (
            f"The value at {_stamps(fitted, info['outlier'])} is over {OUTLIER_RATIO:g} times "
            "every other one, and is treated as missing. Set ignore_outlier=False to keep it."
        )
    at = series.shocks.values
    latest = (at >= info["known"][0]) & (info["hedged"][0] > 0)
    if len(passing := at[~latest]):
        yield (
            f"{len(passing):,} value(s) jumped away from the series and came back, and are treated "
            f"as missing: {_stamps(fitted, passing)}. The intervals allow for more such shocks. "
            "Set robust=False to keep them."
        )
    if latest.any():
        share = series.tails["share"][0, NEW_LEVEL]
        yield (
            f"The latest value, at {_stamps(fitted, at[latest])}, is extreme. The forecast takes "
            f"it for a new level with probability {share:.0%}, and otherwise for a passing shock."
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
