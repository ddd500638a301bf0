"""The one recursion behind fitting, filtering, forecasting and simulating.

With level l, trend b, damping phi and the seasonal state S from one period back::

    B = phi*b       or  b**phi
    L = l + B       or  l*B
    Y = L + S       or  L*S
    e = y - Y;   u = v = e   or   u = e/S, v = e/L
    l' = L + alpha*u;   b' = B + beta*u  or  B + beta*u/l;   S' = S + gamma*v

Several seasons add or multiply into S. The error in its own unit, r = e or e/Y, follows
r = rho*r_before + innovation.
"""

from typing import NamedTuple

import numpy as np

from skets.kernels.duals import Number, load, power, save, value
from skets.kernels.jit import inline, keep_rolled
from skets.kernels.layout import Kind, Row


class Form(NamedTuple):
    """The switches of the recursion."""

    error: int
    trend: int
    season: int
    ar: bool
    winters: bool
    n_periods: int


class Rates(NamedTuple):
    alpha: Number
    beta: Number
    phi: Number
    rho: Number


class State(NamedTuple):
    level: Number
    trend: Number
    carry: Number


class Ring(NamedTuple):
    """The seasonal states of all periods, end to end, and where each period stands."""

    periods: np.ndarray
    ends: np.ndarray
    slots: np.ndarray
    gammas: np.ndarray
    seasons: np.ndarray


class Step(NamedTuple):
    """One step. The value seen or simulated is ``prediction + unit * innovation``."""

    state: State
    prediction: Number
    unit: Number
    innovation: Number
    mean: Number  # Y, the prediction without the autoregression
    base: Number  # L
    season: Number  # S


@inline
def wind(form: Row, periods: np.ndarray, ends: np.ndarray, slots: np.ndarray, t: int) -> Form:
    """Point each period at its seasonal state for time t, and read the form's switches."""
    keep_rolled()
    end = 0
    count = 0
    while count < len(periods) and load(periods, count) > 0:
        save(slots, count, end + t % load(periods, count))
        end += load(periods, count)
        save(ends, count, end)
        count += 1
    return Form(form["error"], form["trend"], form["season"], form["ar"], form["winters"], count)


@inline
def is_plain(form: Form) -> bool:
    return form.n_periods <= 1 and not form.winters and form.trend != Kind.MUL


@inline
def plain(form: Form) -> Form:
    """Restate a plain form in constants, so that a loop compiled for it sheds the rare branches."""
    add = np.int8(Kind.ADD.value)
    return Form(form.error, add, form.season, form.ar, np.bool_(False), np.int64(1))


@inline
def linear(form: Form) -> Form:
    """Restate a plain form with independent additive errors and no multiplicative season."""
    add, none = np.int8(Kind.ADD.value), np.int8(Kind.NONE.value)
    season = add if form.season == Kind.ADD else none
    return Form(add, add, season, np.bool_(False), np.bool_(False), np.int64(1))


@inline
def step(form: Form, rates: Rates, state: State, ring: Ring, given: Number, seen: bool) -> Step:
    """Advance by one observation if ``seen``, else by the innovation ``given``."""
    keep_rolled()
    level, trend, carry = state
    if form.trend == Kind.MUL:
        growth = power(trend, rates.phi)
        base = level * growth
    else:
        growth = rates.phi * trend
        base = level + growth

    season = 0.0
    mean = base
    if form.season == Kind.ADD:
        season = load(ring.seasons, load(ring.slots, 0))
        for k in range(1, form.n_periods):
            season += load(ring.seasons, load(ring.slots, k))
        mean = base + season
    elif form.season == Kind.MUL:
        season = load(ring.seasons, load(ring.slots, 0))
        for k in range(1, form.n_periods):
            season *= load(ring.seasons, load(ring.slots, k))
        mean = base * season

    unit = 1.0
    if form.error == Kind.MUL:
        unit = mean
    elif form.error == Kind.ADJUSTED:
        unit = season
    expected = rates.rho * carry if form.ar else 0.0
    if seen:
        error = given - mean
        carry = error if form.error == Kind.ADD else error / unit
        innovation = carry - expected
    else:
        innovation = given
        carry = expected + innovation
        error = carry * unit

    # The season is known early, so its reciprocal is not on the path from level to level.
    change = error * (1.0 / season) if form.season == Kind.MUL else error
    new_level = base + rates.alpha * change
    new_trend = growth + rates.beta * (change / level if form.trend == Kind.MUL else change)

    if form.season != Kind.NONE:
        if form.winters:
            error = error - rates.alpha * error  # what the new level leaves unexplained
        if form.season == Kind.MUL:
            error = error / (new_level * season if form.winters else mean)
        for k in range(form.n_periods):
            slot = load(ring.slots, k)
            old = load(ring.seasons, slot)
            move = load(ring.gammas, k) * error
            save(ring.seasons, slot, old + (old * move if form.season == Kind.MUL else move))
            wraps = slot + 1 >= load(ring.ends, k)
            save(ring.slots, k, slot + 1 - load(ring.periods, k) if wraps else slot + 1)

    new = State(new_level, new_trend, carry)
    return Step(new, mean + unit * expected, unit, innovation, mean, base, season)


@inline
def is_feasible(form: Form, before: State, taken: Step) -> bool:
    """Tell whether a step keeps to the positive numbers, if any part of the form multiplies."""
    if form.trend == Kind.MUL:
        return value(taken.mean) > 0.0 and value(before.trend) > 0.0
    if form.error == Kind.MUL or (form.season == Kind.MUL and form.error == Kind.ADD):
        return value(taken.mean) > 0.0
    return True


class Line(NamedTuple):
    """Dynamic Theta's least-squares line through the t values so far."""

    mean: Number
    slope: Number
    decay: Number  # (1 - alpha)**t


@inline
def follow_line(line: Line, alpha: Number, y: Number, t: int) -> tuple[Line, Number]:
    """Add y, the t-th value, to the line. Return the line and the next step's unweighted drift.

    Theta predicts l + pull * D, with D = (1-alpha)**t * A + (1 - (1-alpha)**(t+1))/alpha * B for
    the line's intercept A and slope B. Taken as a level, that is simple smoothing plus the drift
    pull * (D' - (1-alpha)*D), which is pull * B while the line stands still.
    """
    gap = y - line.mean
    mean = line.mean + gap * (1.0 / t)
    slope = (line.slope * (t - 2.0) + gap * (6.0 / t)) * (1.0 / (t + 1.0) if t > 1 else 0.0)
    decay = line.decay * (1.0 - alpha)
    shift = mean - line.mean - slope * (0.5 * (t + 1.0)) + line.slope * (0.5 * t)
    turn = (slope - line.slope) * (1.0 - decay * (1.0 - alpha)) / alpha
    return Line(mean, slope, decay), line.slope + decay * shift + turn


@inline
def advance(
    form: Form,
    dynamic: bool,
    rates: Row,
    now: tuple[State, Line],
    ring: Ring,
    move: tuple[int, Number, bool],
) -> tuple[Step, tuple[State, Line]]:
    """Take a fitted model's step ``move = (time, given, seen)``, with Theta's additions to it.

    Before time zero the series has not begun, and the states wait.
    """
    keep_rolled()
    t, given, seen = move
    state, line = now
    smoothing = Rates(rates["alpha"], rates["beta"], rates["phi"], rates["rho"])
    out = step(form, smoothing, state, ring, given, seen)
    if t < 0:
        return out, now
    level, trend, carry = out.state
    if seen:
        level += rates["lift"]
    if dynamic:
        line, drift = follow_line(line, rates["alpha"], out.base + out.innovation, t + 1)
        trend = rates["pull"] * drift
    return out, (State(level, trend, carry), line)
