"""Levenberg-Marquardt in a box, for objectives of the form

    F = n * log(sum(r**2) / n) + 2 * J + sum(weight * (z - centre)**2)

which is -2 log-likelihood up to a constant: r are the innovations, J is the log Jacobian of the
data, and the last term is shrinkage. Without that term, F is least squares in r * exp(J/n).
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from skets.kernels.duals import (
    LANES,
    WIDTH,
    Number,
    load,
    load_pack,
    pack,
    save,
    save_pack,
    slopes,
    value,
)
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
_FIRST_MARGIN = 0.5  # and, by observation, what more: a prediction at the start is poor


class Work(NamedTuple):
    """The solver's buffers. An objective reads ``z`` and ``lane`` and fills the first two."""

    innovations: np.ndarray  # [block of parameters, observation]: duals
    jacobian: np.ndarray  # [block]: J as a dual
    z: np.ndarray
    lane: np.ndarray  # the rank of each entry of z among the free ones, or -1
    free: np.ndarray  # the inverse of lane, and then room for as many more indices
    room: np.ndarray  # flat, in the layout of ``places``


@inline
def places(size: int) -> tuple[int, int, int, int, int, int]:
    """Lay out ``Work.room`` for so many free entries. The gradient is at its start.

    Return the length of a row, which is whole packs, and where the vectors here, move and rhs
    and the matrices normal and factor begin. One flat array, and not many, keeps
    both the calls and their compilation cheap.
    """
    row = (size + LANES - 1) // LANES * LANES
    return row, row, 2 * row, 3 * row, 4 * row, (4 + row) * row


class Box(NamedTuple):
    """Bounds and shrinkage for z. Equal bounds hold an entry at their value, and NaN at its own."""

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


def allocate(length: int, size: int, n_free: int) -> Work:
    """Make buffers for series up to ``length`` and up to ``n_free`` free entries of z."""
    blocks = max(1, -(-n_free // LANES))
    row = blocks * LANES
    return Work(
        innovations=np.empty((blocks, length, WIDTH)),
        jacobian=np.empty((blocks, WIDTH)),
        z=np.empty(size),
        lane=np.empty(size, np.int64),
        free=np.empty(2 * row + 1, np.int64),
        room=np.zeros((5 + 2 * row) * row),
    )


@inline
def copy(source: np.ndarray, target: np.ndarray) -> None:
    keep_rolled()
    for i in range(len(source)):
        target[i] = source[i]


@inline
def clip(x: float, lower: float, upper: float) -> float:
    return lower if x < lower else upper if x > upper else x


@inline
def dot_at(a: np.ndarray, first: int, b: np.ndarray, second: int, n: int) -> float:
    """Sum n products, in two interleaved halves to hide the latency of the addition."""
    keep_rolled()
    even = odd = 0.0
    i = 0
    while i + 1 < n:
        even += load(a, first + i) * load(b, second + i)
        odd += load(a, first + i + 1) * load(b, second + i + 1)
        i += 2
    return even + odd + (load(a, first + i) * load(b, second + i) if i < n else 0.0)


@helper
def dot(a: np.ndarray, b: np.ndarray, n: int) -> float:
    return dot_at(a, np.int64(0), b, np.int64(0), n)


@helper
def solve(room: np.ndarray, a: int, row: int, b: int, n: int) -> None:
    """Solve A x = B in place by LDL'. A starts at ``room[a]`` and B at ``room[b]``.

    The rows of A are whole packs, ``row`` apart, and a spare one follows. Only its upper triangle
    is read. A column that depends on earlier ones gets x = 0, and a zero on the diagonal.
    """
    keep_small()
    spare = a + n * row
    for k in range(n):
        save(room, spare + k, load(room, a + k * row + k))
    for k in range(n):
        top, head, column = a + k * row, load(room, b + k), k - k % LANES
        pivot = load(room, top + k)
        inverse = 1.0 / pivot if pivot > _DEPENDENT * load(room, spare + k) else 0.0
        while column < n:
            own, j = load_pack(room, top + column), k + 1
            while j < n and j < column + LANES:
                at = a + j * row + column
                save_pack(room, at, load_pack(room, at) - own * (load(room, top + j) * inverse))
                j += 1
            column += LANES
        for j in range(k + 1, n):
            ratio = load(room, top + j) * inverse
            save(room, top + j, ratio)
            save(room, b + j, load(room, b + j) - ratio * head)
        save(room, top + k, inverse)
    for back in range(n):
        i = n - 1 - back
        total = load(room, b + i) * load(room, a + i * row + i)
        for k in range(i + 1, n):
            total -= load(room, a + i * row + k) * load(room, b + k)
        save(room, b + i, total)


@inline
def assign_lanes(work: Work, box: Box) -> int:
    """Give each free entry of z a lane, and count them."""
    keep_rolled()
    count = 0
    for i in range(len(work.z)):
        moves = load(box.lower, i) < load(box.upper, i)
        save(work.lane, i, count if moves else -1)
        save(work.free, count, i)
        count += moves
    return count


@inline
def _sums(
    left: np.ndarray, right: np.ndarray, rows: int, lane: int, four: bool, gradient: bool
) -> tuple[Number, Number, Number, Number, Number]:
    """Sum the right derivatives times two or four of the left ones, and times the innovations.

    Several sums at a time hide the latency of the addition.
    """
    keep_rolled()
    a, b, c, d, along = pack(0.0), pack(0.0), pack(0.0), pack(0.0), pack(0.0)
    for t in range(rows):
        innovation = load(right, t)
        a += slopes(innovation) * left[t, lane]
        b += slopes(innovation) * left[t, lane + 1]
        if four:
            c += slopes(innovation) * left[t, lane + 2]
            d += slopes(innovation) * left[t, lane + 3]
        if gradient:
            along += slopes(innovation) * value(innovation)
    return a, b, c, d, along


@helper
def linearise(work: Work, box: Box, size: int, rows: int, n: float, squares: float) -> None:
    """Fill in half the gradient of F, and half its Gauss-Newton Hessian."""
    keep_small()
    (row, here, _, tilt, normal, _), room = places(size), work.room
    first, yes, no = 0, np.bool_(True), np.bool_(False)
    while first < size:
        left, lane = work.innovations[first // LANES], first % LANES
        # Each pass fills in four rows of one block of columns. The last also gives its gradient.
        for block in range(first // LANES + 1):
            right, at = work.innovations[block], normal + first * row + block * LANES
            if size - first > 4:
                a, b, c, d, along = _sums(left, right, rows, lane, yes, no)
            else:
                a, b, c, d, along = _sums(left, right, rows, lane, size - first > 2, yes)
            save_pack(room, at, a)
            save_pack(room, at + row, b)
            save_pack(room, at + 2 * row, c)
            save_pack(room, at + 3 * row, d)
            save_pack(room, block * LANES, along)
        first += 4

    precision = n / squares
    for i in range(size):
        own, pull = work.jacobian[i // LANES, i % LANES] / n, load(room, i)
        save(room, tilt + i, own)
        for j in range(i + 1):
            other = load(room, tilt + j)
            cross = own * (load(room, j) + squares * other) + other * pull
            entry = precision * (load(room, normal + i * row + j) + cross)
            save(room, normal + i * row + j, entry)
            save(room, normal + j * row + i, entry)
    for i in range(size):
        k, gradient = load(work.free, i), precision * load(room, i) + n * load(room, tilt + i)
        save(room, here + i, load(work.z, k))
        if k < len(box.weight):
            gradient += load(box.weight, k) * (load(work.z, k) - load(box.centre, k))
            at = normal + i * row + i
            save(room, at, load(room, at) + load(box.weight, k))
        save(room, i, gradient)


@helper
def _propose(
    z: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    free: np.ndarray,
    room: np.ndarray,
    size: int,
    damping: float,
) -> float:
    """Put a damped step that stays in the box into z, and return the gain it predicts."""
    keep_small()
    row, here, move, rhs, normal, factor = places(size)
    count, moving = np.int64(0), row  # the entries still moving are listed in ``free`` from there
    for i in range(size):
        k, start = load(free, i), load(room, here + i)
        save(room, move + i, 0.0)
        save(z, k, start)
        save(free, moving + count, i)
        count += start != (load(lower, k) if load(room, i) > 0.0 else load(upper, k))

    # Walk towards the optimum of the quadratic model. Whatever meets a bound first stays there.
    moved = False
    while count > 0:
        for p in range(count):
            i = load(free, moving + p)
            source, target, k = normal + i * row, factor + p * row, load(free, i)
            for q in range(p + 1, count):
                save(room, target + q, load(room, source + load(free, moving + q)))
            span, own = load(upper, k) - load(lower, k), load(room, source + i)
            ridge = damping * (own + 1.0 / (span * span))
            save(room, target + p, own + ridge)
            pull = -load(room, i) - ridge * load(room, move + i)
            save(room, rhs + p, pull - dot_at(room, source, room, move, size) if moved else pull)
        solve(room, factor, row, rhs, count)
        share, blocked, wall = 1.0, -1, 0.0
        for p in range(count):
            k, step = load(free, load(free, moving + p)), load(room, rhs + p)
            limit = load(lower, k) if step < 0.0 else load(upper, k)
            if step != 0.0 and (limit - load(z, k)) / step < share:
                share, blocked, wall = (limit - load(z, k)) / step, p, limit
        for p in range(count):
            i = load(free, moving + p)
            k = load(free, i)
            goal = wall if p == blocked else load(z, k) + share * load(room, rhs + p)
            save(z, k, clip(goal, load(lower, k), load(upper, k)))
            save(room, move + i, load(z, k) - load(room, here + i))
        if blocked < 0:
            break
        count, moved = count - 1, True
        save(free, moving + blocked, load(free, moving + count))

    gain = 0.0
    for i in range(size):
        curve = dot_at(room, normal + i * row, room, move, size)
        gain -= load(room, move + i) * (2.0 * load(room, i) + curve)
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
                f += 2.0 * value(load(work.jacobian, 0))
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

            gain = _propose(work.z, box.lower, box.upper, work.free, work.room, size, damping)
            if gain >= stop.tolerance and damping < _MOST_DAMPING:
                # F is a logarithm: the model's gain in the sum of squares is worth more in F.
                reach = -n * math.log(clip(1.0 - _HOPE * gain / n, 1e-300, 1.0))
                reach += _FIRST_MARGIN * n if steps == 0 else 0.0
                if improved and best - reach > stop.hopeless:
                    status = Status.PRUNED.value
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
                save(work.z, load(work.free, i), load(work.room, places(size)[1] + i))
            if improved:
                break
            settling = True
        return best, shrinkage, status, steps

    return minimise
