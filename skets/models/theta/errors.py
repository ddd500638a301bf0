"""Standard errors of one fitted Theta model."""

import itertools
from typing import NamedTuple

import numpy as np

from skets.core.batch import Batch
from skets.core.settings.theta import ThetaSpec
from skets.kernels import describe
from skets.kernels.layout import LEVEL, LINE_MEAN, SEASONS, Kind
from skets.kernels.theta import ALPHA, DRIFT, FIRST, PULL, SIZE, Method
from skets.models.ets.likelihood import covariance
from skets.models.ets.members import Ensemble, Members, read_bounds
from skets.models.theta import estimate
from skets.preprocess import adjustment

_STEP = 1e-4


class Errors(NamedTuple):
    """By column of z, in the data's units; that of PULL is the error of theta itself."""

    standard: np.ndarray
    free: np.ndarray
    on_bound: np.ndarray


def initial_level(members: Members) -> np.ndarray:
    """Return the level that simple smoothing starts from, on the models' scale."""
    return members.initial[:, LEVEL] - members.rates["pull"] * members.stats["intercept"]


@np.errstate(all="ignore")
def standard_errors(spec: ThetaSpec, fit: Ensemble, batch: Batch) -> Errors:
    """Find them from central differences of the likelihood of the adjusted series."""
    member, info = fit.members, fit.info
    rates, stats = member.rates[0], member.stats[0]
    stop = np.minimum(info["fitted"], batch.lengths)
    data = adjustment.view(batch, fit.series, info["lead"], stop)
    if period := member.periods[0].sum():
        season = np.resize(member.initial[0, SEASONS : SEASONS + period], len(data.y))
        multiplies = member.forms["season"][0] == Kind.MUL
        data = data._replace(y=data.y / season if multiplies else data.y - season)
    z, line = np.zeros(SIZE), np.zeros(1, describe.LINE)
    z[ALPHA], z[FIRST] = rates["alpha"], initial_level(member)[0]
    if spec.method in (Method.STATIC, Method.DYNAMIC):
        z[PULL], line["intercept"] = rates["pull"], stats["intercept"]
        line["slope"] = stats["slope"] * (spec.method == Method.STATIC)
        line["mean"] = member.initial[0, LINE_MEAN]
    elif spec.method == Method.LIKELIHOOD:
        z[DRIFT] = stats["slope"]

    moves = _STEP * np.eye(SIZE)
    stencil = itertools.product(moves, moves, (1.0, -1.0), (1.0, -1.0))
    points = np.array([z + a * first + b * second for first, second, a, b in stencil])
    copies = data._replace(begin=data.begin.repeat(len(points)), end=data.end.repeat(len(points)))
    held = np.stack([points, points])
    f = estimate.minimise(spec.method, copies, line.repeat(len(points)), points, held).f
    information = f.reshape(SIZE, SIZE, 4) @ [1.0, -1.0, -1.0, 1.0] / (8.0 * _STEP**2)
    free, on_bound = read_bounds(stats, SIZE)
    errors = np.sqrt(covariance(information, free & ~on_bound).diagonal())
    if spec.method != Method.LIKELIHOOD:
        # A least-squares slope through a level that wanders, and through noise about it.
        n, alpha = stats["nobs"], rates["alpha"]
        share = 1.2 * alpha**2 / n + 12.0 * (1.0 - alpha) / n**3
        errors[DRIFT] = np.sqrt(stats["sigma2"] * share)
        free[DRIFT] = True
    errors[PULL] /= (1.0 - rates["pull"]) ** 2
    errors[[FIRST, DRIFT]] = np.ldexp(errors[[FIRST, DRIFT]], info["exponent"][0])
    return Errors(errors, free, on_bound)
