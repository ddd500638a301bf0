"""Closed forms of the forecast variance (Hyndman, Koehler, Ord and Snyder 2008, chapter 6)."""

import math
from typing import NamedTuple

import numpy as np

from skets.kernels.duals import load, save
from skets.kernels.jit import helper, keep_small, kernel
from skets.kernels.layout import LEVEL, TREND, Kind, Models
from skets.kernels.solver import dot


class Projection(NamedTuple):
    """For each model: its point forecast and the room for its variance, by step."""

    steps: np.ndarray  # how many steps are wanted; zero skips the model
    sigma2: np.ndarray
    state: np.ndarray
    unit: np.ndarray
    season: np.ndarray
    variance: np.ndarray


class Normal(NamedTuple):
    """A Gauss-Hermite rule for the standard normal, exact for the polynomials met here."""

    nodes: np.ndarray
    weights: np.ndarray


@helper
def _responses(models: Models, j: int, out: np.ndarray) -> None:
    """Fill in how y moves h steps after a unit innovation, in a linear model."""
    keep_small()
    rates = models.rates[j]
    share = 1.0 - rates["alpha"] if models.forms[j]["winters"] else 1.0
    power, damped = 1.0, 0.0
    periods, gammas = models.periods[j], models.gammas[j]
    save(out, 0, 1.0)
    for h in range(1, len(out)):
        power *= rates["phi"]
        damped += power
        response = rates["alpha"] + rates["beta"] * damped
        for k in range(len(periods)):
            if load(periods, k) > 0 and h % load(periods, k) == 0:
                response += share * load(gammas, k)
        save(out, h, response + rates["rho"] * load(out, h - 1))


@helper
def _relative_errors(
    response: np.ndarray, mean: np.ndarray, sigma2: float, out: np.ndarray, second: np.ndarray
) -> None:
    """Multiplicative errors on an additive model: each innovation scales with its mean."""
    last = len(out) - 1
    for h in range(len(out)):
        response[h] *= response[h]
    for h in range(len(out)):
        inherited = sigma2 * dot(response[1:], second[last - h + 1 :], h)
        second[last - h] = mean[h] * mean[h] + inherited  # filled backwards, to be read forwards
        out[h] = inherited + sigma2 * second[last - h]


@helper
def _factor_moments(
    periods: np.ndarray, gammas: np.ndarray, lag: int, sigma2: float, normal: Normal
) -> tuple[float, float, float, float, float]:
    """Return the means and covariances of m - 1 and m*eps for an innovation ``lag`` steps back.

    m is the product of 1 + gamma*eps over the periods that divide the lag.
    """
    hit = False
    for period in periods:
        hit |= period > 0 and lag % period == 0
    if not hit:
        return 0.0, 0.0, 0.0, 0.0, sigma2
    d = e = dd = de = ee = 0.0
    for q in range(len(normal.nodes)):
        eps, weight = normal.nodes[q] * math.sqrt(sigma2), normal.weights[q]
        excess = 0.0
        for k in range(len(periods)):
            if periods[k] > 0 and lag % periods[k] == 0:
                excess += (1.0 + excess) * gammas[k] * eps
        scaled = (1.0 + excess) * eps
        d += weight * excess
        e += weight * scaled
        dd += weight * excess * excess
        de += weight * excess * scaled
        ee += weight * scaled * scaled
    return d, e, dd - d * d, de - d * e, ee - e * e


@helper
def _relative_season(models: Models, j: int, projection: Projection, normal: Normal) -> None:
    """Multiplicative errors and season.

    For each phase of the season, follow the mean and covariance of X = (l, b) * S/S_now. A step
    maps it to m * (L, phi*b) + m*eps * L * (alpha, beta), with L = l + phi*b.
    """
    rates = models.rates[j]
    alpha, beta, phi = rates["alpha"], rates["beta"], rates["phi"]
    sigma2, steps = projection.sigma2[j], projection.steps[j]
    cycle = 1
    for period in models.periods[j]:
        if period > 0 and cycle < steps:
            cycle *= period // math.gcd(cycle, period)
    for phase in range(cycle if cycle < steps else steps):
        level, trend = projection.state[j, LEVEL], projection.state[j, TREND]
        ll = lb = bb = 0.0
        last = phase + (steps - 1 - phase) // cycle * cycle
        for h in range(last + 1):
            level, trend = level + phi * trend, phi * trend
            ll, lb, bb = ll + phi * (2.0 * lb + phi * bb), phi * (lb + phi * bb), phi * phi * bb
            square = ll + level * level
            if h % cycle == phase:
                season = projection.season[j, h] if models.forms[j]["season"] == Kind.MUL else 1.0
                projection.variance[j, h] = (ll + sigma2 * square) * season * season
            d, e, dd, de, ee = _factor_moments(
                models.periods[j], models.gammas[j], last - h, sigma2, normal
            )
            m = 1.0 + d
            # The old covariance through the mean map, plus the map's own variance.
            to_level, to_trend = m + e * alpha, e * beta
            cross, trends = lb + level * trend, bb + trend * trend
            ll, lb, bb = (
                to_level * to_level * ll + (dd + alpha * (2.0 * de + alpha * ee)) * square,
                to_level * (to_trend * ll + m * lb)
                + (dd + alpha * de) * cross
                + beta * (de + alpha * ee) * square,
                to_trend * (to_trend * ll + 2.0 * m * lb)
                + m * m * bb
                + dd * trends
                + beta * (2.0 * de * cross + beta * ee * square),
            )
            level, trend = to_level * level, to_trend * level + m * trend


@kernel
def summed_responses(models: Models, out: np.ndarray) -> None:
    """Fill in ``out[model, step]``: the forecast variance in one-step variances, to first order."""
    keep_small()
    for j in range(len(out)):
        row, total = out[j], 0.0
        _responses(models, j, row)
        for h in range(len(row)):
            total += load(row, h) * load(row, h)
            save(row, h, total)


@kernel
def first_order(models: Models, projection: Projection) -> None:
    """Fill in the forecast variances, without the products of innovations.

    Earlier innovations reach a step through the level, in the mean of their units there.
    """
    keep_small()
    for j in range(len(projection.steps)):
        out, units, seasons = projection.variance[j], projection.unit[j], projection.season[j]
        _responses(models, j, out)
        multiplies, responses, earlier = models.forms[j]["season"] == Kind.MUL, -1.0, 0.0
        for h in range(len(out)):
            own = load(units, h) * load(units, h)
            season = load(seasons, h) * load(seasons, h) if multiplies else 1.0
            responses, earlier = responses + load(out, h) * load(out, h), earlier + own / season
            save(out, h, projection.sigma2[j] * (own + earlier / (h + 1.0) * responses * season))


@kernel
def variances(models: Models, projection: Projection, normal: Normal, room: np.ndarray) -> None:
    """Fill in the forecast variances. ``room`` has two rows as long as the longest horizon."""
    for j in range(len(projection.steps)):
        steps, form, sigma2 = projection.steps[j], models.forms[j], projection.sigma2[j]
        if steps == 0:
            continue
        if form["error"] == Kind.MUL and form["season"] != Kind.ADD:
            _relative_season(models, j, projection, normal)
            continue
        response, out, unit = room[0, :steps], projection.variance[j, :steps], projection.unit[j]
        _responses(models, j, response)
        if form["error"] == Kind.MUL:
            _relative_errors(response, unit, sigma2, out, room[1])
            continue
        total = 0.0
        for h in range(steps):
            total += response[h] * response[h]
            out[h] = sigma2 * total * unit[h] * unit[h]
