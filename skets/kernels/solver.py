"""Levenberg-Marquardt in a box, for objectives of the form

    F = n * log(sum(r**2) / n) + 2 * J + sum(weight * (z - centre)**2)

which is -2 log-likelihood up to a constant: r are the shocks, J is the log Jacobian of the data,
and the last term is shrinkage. Without that term, F is least squares in r * exp(J/n).
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from skets.kernels.duals import LANES, WIDTH, Number, load, pack, save, slope, slopes, value
from skets.kernels.jit import helper, inline, keep_rolled, keep_small, paste
from skets.kernels.layout import VARIANCE_FLOOR, Status

ROUGH, PRECISE = 0.03, 1e-8
"""Tolerances in F. The rough one moves a candidate's weight by under 1%."""

_FIRST_DAMPING = 1e-3
_LEAST_DAMPING = 1e-10
_MOST_DAMPING = 1e10
_DEPENDENT = 1e-12  # a pivot this small beside its diagonal means a redundant column
_MOST_TRUST = 5.0  # times the least
_HOPE = 3.0  # how many times its next predicted gain a trailing candidate may yet gain
_FIRST_DOUBT = 0.5  # and, by observation, what more: a prediction at the start is poor


class Work(NamedTuple):
    """The solver's buffers. An objective reads ``z`` and ``lane`` and fills the first two."""

    shocks: np.ndarray  # [block of parameters, observation]: duals
    jacobian: np.ndarray  # [block]: J as a dual
    z: np.ndarray
    lane: np.ndarray  # the rank of each entry of z among the free ones, or -1
    free: np.ndarray  # the inverse of lane
    normal: np.ndarray
    normal_packs: np.ndarray  # the same memory, as packs
    factor: np.ndarray
    factor_packs: np.ndarray
    gradient: np.ndarray
    gradient_packs: np.ndarray
    here: np.ndarray
    move: np.ndarray
    moving: np.ndarray
    rhs: np.ndarray


class Box(NamedTuple):
    """Bounds and shrinkage for z. Equal bounds hold an entry at its value."""

    lower: np.ndarray
    upper: np.ndarray
    centre: np.ndarray  # these two cover only the first entries of z
    weight: np.ndarray


class Stop(NamedTuple):
    tolerance: float  # in F
    maxiter: int
    hopeless: float  # give up when F cannot plausibly get under this
    # A last step is taken without a check if it predicts less gain than ``trust``, which grows
    # as F ends above ``leading``: a fit that trails will matter less.
    trust: float
    leading: float


def square(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Make room for a matrix, in whole packs and with a spare row. Return it and those packs."""
    padded = max(1, -(-size // LANES)) * LANES
    matrix = np.zeros((padded + 1, padded))
    return matrix, matrix.reshape(-1, 1, LANES)


def allocate(length: int, size: int, n_free: int) -> Work:
    """Make buffers for series up to ``length`` and up to ``n_free`` free entries of z."""
    blocks = max(1, -(-n_free // LANES))
    padded = blocks * LANES
    (normal, normal_packs), (factor, factor_packs) = square(padded), square(padded)
    gradient = np.empty(padded)
    return Work(
        shocks=np.empty((blocks, length, WIDTH)),
        jacobian=np.empty((blocks, WIDTH)),
        z=np.empty(size),
        lane=np.empty(size, np.int64),
        free=np.empty(padded, np.int64),
        normal=normal,
        normal_packs=normal_packs,
        factor=factor,
        factor_packs=factor_packs,
        gradient=gradient,
        gradient_packs=gradient.reshape(-1, 1, LANES),
        here=np.empty(padded),
        move=np.empty(padded),
        moving=np.empty(padded, np.int64),
        rhs=np.empty(padded),
    )


@inline
def copy(source: np.ndarray, target: np.ndarray) -> None:
    keep_rolled()
    for i in range(len(source)):
        target[i] = source[i]


@inline
def clip(x: float, lower: float, upper: float) -> float:
    return lower if x < lower else upper if x > upper else x


@helper
def dot(a: np.ndarray, b: np.ndarray, n: int) -> float:
    """Sum n products, in two interleaved halves to hide the latency of the addition."""
    keep_rolled()
    even = odd = 0.0
    for i in range(0, n - 1, 2):
        even += load(a, i) * load(b, i)
        odd += load(a, i + 1) * load(b, i + 1)
    return even + odd + (load(a, n - 1) * load(b, n - 1) if n > 0 and n % 2 else 0.0)


@helper
def solve(a: np.ndarray, packs: np.ndarray, b: np.ndarray, n: int) -> None:
    """Solve a x = b in place by LDL', reading the upper triangle of a matrix from ``square``.

    A column that depends on earlier ones gets x = 0, and a zero on the diagonal of a.
    """
    keep_small()
    spare, blocks, used = a[len(a) - 1], a.shape[1] // LANES, (n + LANES - 1) // LANES
    for k in range(n):
        save(spare, k, load(a[k], k))
    for k in range(n):
        row, pivot, head = a[k], load(a[k], k), load(b, k)
        inverse = 1.0 / pivot if pivot > _DEPENDENT * load(spare, k) else 0.0
        for block in range(k // LANES, used):
            own, end = load(packs, k * blocks + block), (block + 1) * LANES
            for j in range(k + 1, end if end < n else n):
                at = j * blocks + block
                save(packs, at, load(packs, at) - own * (load(row, j) * inverse))
        for j in range(k + 1, n):
            save(row, j, load(row, j) * inverse)
            save(b, j, load(b, j) - load(row, j) * head)
        save(row, k, inverse)
    for back in range(n):
        i = n - 1 - back
        row = a[i]
        total = load(b, i) * load(row, i)
        for k in range(i + 1, n):
            total -= load(row, k) * load(b, k)
        save(b, i, total)


@inline
def assign_lanes(work: Work, box: Box) -> int:
    """Give each free entry of z a lane, and count them."""
    keep_rolled()
    count = 0
    for i in range(len(work.z)):
        work.lane[i] = -1
        if box.lower[i] < box.upper[i]:
            work.lane[i] = count
            work.free[count] = i
            count += 1
    return count


@inline
def _sums(
    left: np.ndarray, right: np.ndarray, rows: int, lane: int, four: bool, gradient: bool
) -> tuple[Number, Number, Number, Number, Number]:
    """Sum the right derivatives times two or four of the left ones, and times the shocks.

    Several sums at a time hide the latency of the addition.
    """
    keep_rolled()
    a = b = c = d = along = pack(0.0)
    for t in range(rows):
        shock = load(right, t)
        a += slopes(shock) * slope(left, t, lane)
        b += slopes(shock) * slope(left, t, lane + 1)
        if four:
            c += slopes(shock) * slope(left, t, lane + 2)
            d += slopes(shock) * slope(left, t, lane + 3)
        if gradient:
            along += slopes(shock) * value(shock)
    return a, b, c, d, along


@helper
def linearise(work: Work, box: Box, size: int, rows: int, n: float, squares: float) -> None:
    """Fill in half the gradient of F, and half its Gauss-Newton Hessian."""
    keep_small()
    normal, gradient, tilt = work.normal, work.gradient, work.rhs
    blocks, packs, first = len(work.shocks), work.normal_packs, 0
    yes, no = np.bool_(True), np.bool_(False)
    while first < size:
        left, lane, own = work.shocks[first // LANES], first % LANES, first // LANES
        # Each pass fills in four rows of one block of columns. The last also gives its gradient.
        for block in range(own + 1):
            right, at = work.shocks[block], first * blocks + block
            if size - first > 4:
                a, b, c, d, along = _sums(left, right, rows, lane, yes, no)
            elif size - first > 2:
                a, b, c, d, along = _sums(left, right, rows, lane, yes, yes)
            else:
                a, b, c, d, along = _sums(left, right, rows, lane, no, yes)
            save(packs, at, a)
            save(packs, at + blocks, b)
            save(packs, at + 2 * blocks, c)
            save(packs, at + 3 * blocks, d)
            save(work.gradient_packs, block, along)
        first += 4

    precision = n / squares
    for i in range(size):
        row, own, pull = (
            normal[i],
            slope(work.jacobian, i // LANES, i % LANES) / n,
            load(gradient, i),
        )
        save(tilt, i, own)
        for j in range(i + 1):
            cross = own * (load(gradient, j) + squares * load(tilt, j)) + load(tilt, j) * pull
            entry = precision * (load(row, j) + cross)
            save(row, j, entry)
            save(normal[j], i, entry)
    for i in range(size):
        gradient[i] = precision * gradient[i] + n * tilt[i]
        entry = work.free[i]
        work.here[i] = work.z[entry]
        if entry < len(box.weight):
            gradient[i] += box.weight[entry] * (work.z[entry] - box.centre[entry])
            normal[i, i] += box.weight[entry]


@helper
def _propose(work: Work, box: Box, size: int, damping: float) -> float:
    """Put a damped step that stays in the box into z, and return the gain it predicts."""
    keep_small()
    normal, gradient, move, moving, rhs = (
        work.normal,
        work.gradient,
        work.move,
        work.moving,
        work.rhs,
    )
    count = np.int64(0)
    for i in range(size):
        move[i] = 0.0
        entry = work.free[i]
        limit = box.lower[entry] if gradient[i] > 0.0 else box.upper[entry]
        work.z[entry] = work.here[i]
        if work.here[i] != limit:
            moving[count] = i
            count += 1

    # Walk towards the optimum of the quadratic model. Whatever meets a bound first stays there.
    moved = False
    while count > 0:
        for p in range(count):
            i = moving[p]
            row, source = work.factor[p], normal[i]
            for q in range(p + 1, count):
                save(row, q, load(source, moving[q]))
            span = box.upper[work.free[i]] - box.lower[work.free[i]]
            ridge = damping * (load(source, i) + 1.0 / (span * span))
            save(row, p, load(source, i) + ridge)
            pull = -load(gradient, i) - ridge * load(move, i)
            save(rhs, p, pull - dot(source, move, size) if moved else pull)
        solve(work.factor, work.factor_packs, rhs, count)
        share, blocked, wall = 1.0, -1, 0.0
        for p in range(count):
            entry = work.free[moving[p]]
            limit = box.lower[entry] if rhs[p] < 0.0 else box.upper[entry]
            room = (limit - work.z[entry]) / rhs[p]
            if rhs[p] != 0.0 and room < share:
                share, blocked, wall = room, p, limit
        for p in range(count):
            entry = work.free[moving[p]]
            target = wall if p == blocked else work.z[entry] + share * rhs[p]
            work.z[entry] = clip(target, box.lower[entry], box.upper[entry])
            move[moving[p]] = work.z[entry] - work.here[moving[p]]
        if blocked < 0:
            break
        count, moved = count - 1, True
        moving[blocked] = moving[count]

    gain = 0.0
    for i in range(size):
        gain -= move[i] * (2.0 * gradient[i] + dot(normal[i], move, size))
    return gain


@inline
def _shrinkage(z: np.ndarray, box: Box) -> float:
    keep_rolled()
    total = 0.0
    for i in range(len(box.weight)):
        away = load(z, i) - load(box.centre, i)
        total += load(box.weight, i) * away * away
    return total


@inline
def _trust(stop: Stop, deviance: float) -> float:
    return stop.trust * clip(1.0 + deviance - stop.leading, 1.0, _MOST_TRUST)


def minimiser(objective: Callable[..., tuple[int, float, float]]) -> Callable[..., Any]:
    """Build the solver for ``objective(problem, work, block) -> (rows, n, sum of squares)``.

    The solver starts from ``work.z``, leaves its best point there, and returns F, its shrinkage
    term, a status and the number of steps tried. The objective was last run at that point, or one
    trusted step before it.
    """

    @paste
    def minimise(problem: Any, work: Work, box: Box, stop: Stop) -> tuple[float, float, int, int]:
        size = assign_lanes(work, box)
        best, gain, damping, growth = math.inf, math.inf, _FIRST_DAMPING, 2.0
        status, steps = Status.CONVERGED.value, 0
        settling = False
        while True:
            n = squares = f = shrinkage = 0.0
            rows: Any = np.int64(0)
            block = np.int64(0)
            while block == 0 or (block * LANES < size and f < best):
                rows, n, squares = objective(problem, work, block)
                f = n * math.log(VARIANCE_FLOOR if squares < VARIANCE_FLOOR * n else squares / n)
                f += 2.0 * work.jacobian[0, LANES]
                shrinkage = _shrinkage(work.z, box)
                f += shrinkage
                block += 1
            if settling:
                break

            improved = f < best
            if improved:
                if steps > 0:
                    fit = 2.0 * (best - f) / gain - 1.0
                    damping *= clip(1.0 - fit * fit * fit, 0.1, 2.0)
                    damping, growth = clip(damping, _LEAST_DAMPING, _MOST_DAMPING), 2.0
                best = f
                if size == 0 or squares <= VARIANCE_FLOOR * n:
                    break
                linearise(work, box, size, rows, n, squares)
            elif steps == 0:
                return math.inf, 0.0, Status.FAILED.value, 0
            else:
                damping = clip(damping * growth, 0.05 * growth, math.inf)
                growth *= 2.0

            gain = _propose(work, box, size, damping)
            if gain >= stop.tolerance and damping < _MOST_DAMPING:
                # F is a logarithm: the model's gain in the sum of squares is worth more in F.
                reach = -n * math.log(clip(1.0 - _HOPE * gain / n, 1e-300, 1.0))
                reach += _FIRST_DOUBT * n if steps == 0 else 0.0
                if improved and best - reach > stop.hopeless:
                    status = Status.OUTCLASSED.value
                elif (
                    improved and damping <= _FIRST_DAMPING and gain < _trust(stop, best - shrinkage)
                ):
                    return best - gain, _shrinkage(work.z, box), status, steps
                elif steps >= stop.maxiter:
                    status = Status.MAXITER.value
                else:
                    steps += 1
                    continue
            for i in range(size):
                work.z[work.free[i]] = work.here[i]
            if improved:
                break
            settling = True
        return best, shrinkage, status, steps

    return minimise
