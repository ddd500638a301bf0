"""Fit the Theta models.

Once fitted, each is the shared recursion with beta = gamma = 0: the level carries the line's
pull, the trend is its drift, and the season is the decomposition's.
"""

import numpy as np

from skets.core import ragged
from skets.core.series import Series, record_error
from skets.core.settings.theta import ThetaSpec
from skets.kernels import describe, solver, theta
from skets.kernels.layout import LEVEL, LINE_DECAY, LINE_MEAN, SEASONS, TREND, Data, Kind, Status
from skets.kernels.theta import ALPHA, DRIFT, FIRST, PULL, Method
from skets.models.ets.estimate import criteria
from skets.models.ets.estimate.initial import decompose, fit_lines
from skets.models.ets.members import Ensemble, blank_members, mark_bounds, one_each
from skets.preprocess.extent import first_not_positive

_CRITICAL = 2.705543454095404  # the 90% point of chi-squared with one degree of freedom
_LEAST_INDEX = 0.01  # dividing by a smaller seasonal index would blow up the noise
# The bounds of alpha, and values to start from. The sum of squares often has a second minimum on
# a bound.
_ALPHAS = {
    Method.SMOOTHING: ((0.0, 1.0), (0.03, 0.5)),
    Method.LIKELIHOOD: ((1e-8, 0.9998), (0.03, 0.5)),
    Method.STATIC: ((0.1, 0.99), (0.1, 0.5, 0.95)),
    Method.DYNAMIC: ((0.1, 0.99), (0.1, 0.5, 0.95)),
}


def usable_periods(spec: ThetaSpec, series: Series, offered: np.ndarray) -> np.ndarray:
    """Return each series' shortest period if it has two cycles of it."""
    series.periods[:, 1:] = offered[:, 1:] = 0
    length = series.info["known"] - series.info["lead"]
    short = (2 * offered > length[:, None]).any(axis=1)
    if spec.deseasonalize and not spec.use_test:
        why = (
            f"seasonal adjustment needs two full cycles: at least {2 * period} values, but there "
            f"are {have}. Set use_test=True or deseasonalize=False."
            for period, have in zip(offered[short].sum(axis=1), length[short], strict=True)
        )
        record_error(series, short, why)
    return np.where((short | (not spec.deseasonalize))[:, None], 0, offered)


def fit_group(spec: ThetaSpec, data: Data, series: Series, periods: tuple[int, ...]) -> Ensemble:
    info = series.info
    members = blank_members(len(info), len(periods), 0, sum(periods))
    forms, rates, stats, initial = members.forms, members.rates, members.stats, members.initial
    offset = np.zeros(len(info))
    if periods:
        data, offset = _adjust(spec, data, series, forms["season"], initial[:, SEASONS:])
        members.periods[forms["season"] != Kind.NONE.value] = periods
    forms["error"][forms["season"] == Kind.MUL.value] = Kind.ADJUSTED.value
    forms["trend"], forms["dynamic"] = Kind.ADD.value, spec.method == Method.DYNAMIC

    lines, first = fit_lines(data), fit_lines(data, 1)["mean"]
    fits = _estimate(spec, data, info, lines, first)
    alpha, level, pull, drift = fits.z.T
    slope = drift if spec.method == Method.LIKELIHOOD else lines["slope"]
    intercept = lines["intercept"] if spec.method == Method.STATIC else -slope
    if spec.method in (Method.SMOOTHING, Method.LIKELIHOOD):
        pull = np.full(len(info), spec.pull)
        initial[:, LEVEL], initial[:, TREND] = level - pull * slope, pull * slope
        if spec.method == Method.LIKELIHOOD:
            rates["lift"] = (1.0 - alpha) * slope
    else:
        initial[:, LEVEL] = level + pull * fits.lines["intercept"]
        initial[:, TREND] = pull * fits.lines["slope"]
    if spec.method == Method.DYNAMIC:
        intercept = initial[:, LINE_MEAN] = first
        initial[:, LINE_DECAY] = 1.0
    rates["alpha"], rates["pull"] = alpha, pull

    skipped = {Method.LIKELIHOOD: 1, Method.DYNAMIC: 2}.get(spec.method, 0)
    stats["nobs"] = np.maximum(info["nobs"] - skipped, 1)
    offset += criteria.deviance_offset(data, info, stats["nobs"])
    stats["sigma2"], stats["loglik"] = fits.variance, -0.5 * (fits.f + offset)
    stats["n_params"] = (fits.lower < fits.upper).sum(axis=1) + 1
    stats["n_params"] += np.maximum(members.periods.sum(axis=1) - 1, 0)
    stats["n_params"] += spec.method == Method.SMOOTHING  # the slope
    stats["n_iter"], stats["status"] = fits.steps, fits.status
    mark_bounds(stats, fits.z, fits.lower, fits.upper)
    stats["slope"], stats["intercept"] = slope, intercept
    why = "its values overflow in the fit. Free initial_level, or adjust additively."
    record_error(series, fits.status == Status.FAILED.value, why)
    return one_each(series, members)


def _is_seasonal(spec: ThetaSpec, data: Data, period: int) -> np.ndarray:
    """Test the autocorrelation at the seasonal lag."""
    if spec.difference:
        data = data._replace(y=np.diff(data.y, append=np.nan), end=data.end - 1)
        data.y[data.end] = np.nan
    n = np.add.reduceat(~np.isnan(data.y), data.begin, dtype=np.int64)
    r = np.empty((len(n), period + 1))
    describe.autocorrelations(data, r, np.empty((data.end - data.begin).max()))
    earlier = (r[:, 1:-1] ** 2).sum(axis=1)
    classic = spec.method in (Method.SMOOTHING, Method.LIKELIHOOD)
    return n * r[:, -1] ** 2 > _CRITICAL * (1.0 + (earlier if classic else 2.0 * earlier))


def _adjust(
    spec: ThetaSpec, data: Data, series: Series, kinds: np.ndarray, indices: np.ndarray
) -> tuple[Data, np.ndarray]:
    """Fill in each series' kind of season and its indices. Return the rest, and twice log J."""
    (count, period), lengths = indices.shape, data.end - data.begin
    seasonal = _is_seasonal(spec, data, period) if spec.use_test else np.ones(count, bool)
    at = first_not_positive(data)
    if spec.season == Kind.MUL:
        why = (
            "multiplicative adjustment needs positive data, but there is {value} at {at}. "
            'Set deseasonalize_model to "add" or "auto".'
        )
        record_error(series, at >= 0, why, at + series.info["lead"])
    y, jacobian = data.y.copy(), np.zeros(count)
    for kind in (Kind.MUL, Kind.ADD) if spec.season is None else (spec.season,):
        rows = np.flatnonzero(seasonal & (kinds == 0) & ((at < 0) | (kind == Kind.ADD)))
        if not len(rows):
            continue
        split = decompose(data._replace(begin=data.begin[rows], end=data.end[rows]), period, kind)
        kept = np.ones(len(rows), bool)
        if kind == Kind.MUL and spec.season is None:
            kept = split.indices.min(axis=1) >= _LEAST_INDEX
        rows = rows[kept]
        kinds[rows], indices[rows] = kind.value, split.indices[kept]
        values = ragged.spans(data.begin[rows], lengths[rows])
        y[values] = split.adjusted[values]
    if (scaled := kinds == Kind.MUL.value).any():
        logs = np.add.reduceat(np.nan_to_num(np.log(data.y / y)), data.begin)
        jacobian[scaled] = 2.0 * logs[scaled]
    return data._replace(y=y), jacobian


def _estimate(
    spec: ThetaSpec, data: Data, info: np.ndarray, lines: np.ndarray, first: np.ndarray
) -> theta.Fits:
    count, method = len(info), spec.method
    z, bounds = np.zeros((count, theta.SIZE)), np.zeros((2, count, theta.SIZE))
    lower, upper = bounds
    lower[:, ALPHA], upper[:, ALPHA] = (
        _ALPHAS[method][0] if spec.alpha is None else [spec.alpha] * 2
    )
    start = np.zeros(count, describe.LINE)
    if method == Method.STATIC:
        start["slope"] = lines["slope"]
    if method in (Method.STATIC, Method.DYNAMIC):
        start["mean"] = first
        z[:, PULL] = 0.5
        lower[:, PULL], upper[:, PULL] = (0.0, 1.0) if spec.pull is None else (spec.pull,) * 2
        if spec.level is not None:
            start["intercept"] = lines["intercept"] if method == Method.STATIC else first
    if method == Method.LIKELIHOOD:
        z[:, DRIFT], lower[:, DRIFT], upper[:, DRIFT] = lines["slope"], -np.inf, np.inf

    z[:, FIRST] = first if spec.level is None else np.ldexp(spec.level, -info["exponent"])
    lower[:, FIRST] = upper[:, FIRST] = z[:, FIRST]
    if spec.level is None and method == Method.DYNAMIC:
        # The fit ignores the first two values, so a free level could start anywhere at all.
        low, high = np.fmin.reduceat(data.y, data.begin), np.fmax.reduceat(data.y, data.begin)
        lower[:, FIRST], upper[:, FIRST] = low - (high - low), high + (high - low)
    elif spec.level is None and method != Method.SMOOTHING:
        lower[:, FIRST], upper[:, FIRST] = -np.inf, np.inf

    return minimise(method, data, start, z, bounds)


def minimise(
    method: Method, data: Data, lines: np.ndarray, z: np.ndarray, bounds: np.ndarray
) -> theta.Fits:
    """Run the kernel on adjusted data. With equal bounds it only evaluates."""
    count, first, (lower, upper) = len(z), z.clip(*bounds), bounds
    fits = theta.Fits(
        lines=lines,
        first=first,
        z=first.copy(),
        lower=lower,
        upper=upper,
        f=np.empty(count),
        variance=np.full(count, np.nan),
        status=np.zeros(count, np.int8),
        steps=np.zeros(count, np.int64),
    )
    alphas = np.array(_ALPHAS[method][1] if lower[0, ALPHA] < upper[0, ALPHA] else ())
    work = solver.allocate((data.end - data.begin).max(), theta.SIZE, theta.SIZE)
    theta.fit(data, method.value, alphas, fits, work)
    return fits
