"""The random numbers of one series' paths: its own, or moving with those of other series.

For joint paths there are ``SCENARIOS`` things that can happen at a step. Each is a weighted sum of
the recent residuals, with weights that depend only on the seed and on the residuals' time stamps.
So across the scenarios, two series are as correlated as their residuals are. Each step of each
path takes a scenario, the same for all series, and a series reads off how that scenario ranks among
its own. A rank with a random fraction is exactly uniform, whatever the residuals were.
"""

from collections.abc import Callable
from enum import IntEnum
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from skets.core.series import Series
from skets.core.settings import checks
from skets.kernels.normal import to_normal

RESIDUALS = 100
"""How many of the latest steps show how series move together."""

SCENARIOS = 1024

OWN_NOISE = 2.0
"""Beside its residuals, a series has noise of its own that counts for this many."""

_LARGEST_SCORE = 5.0  # in root mean squares, so that no one step decides all
_SCENARIO_STREAM = 2
_RECALLED = 16  # arrays of draws, which covers all the orders in which series ask for them
_ODD = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio


class Use(IntEnum):
    """What a draw is for. Draws for the same use move together, and all others are independent."""

    STEP, OUTLIER, OUTLIER_SIZE, MEMBER, STRETCH, DRIFT, NEW_LEVEL = range(1, 8)


class Copula(NamedTuple):
    """What ties a series' paths to those of others."""

    name: np.ndarray  # of its own stream
    ranks: np.ndarray  # of the scenarios
    stamps: np.ndarray  # of the steps ahead


class Draws:
    """A series' own random numbers. ``ahead`` lists steps, of which the next is 1."""

    tied = False

    def __init__(self, seed: int, name: np.ndarray, stream: int, paths: int) -> None:
        self.seed, self.paths = seed, paths
        self.rng = np.random.Generator(np.random.SFC64([seed, *name.tolist(), *[1] * stream]))

    def uniform(self, use: Use, ahead: np.ndarray | None = None, out: Any = None) -> np.ndarray:
        """Draw ``[step, path]``, or without steps a value that lasts for each path."""
        return self.rng.random(self._shape(ahead), out=out)

    def normal(self, use: Use, ahead: np.ndarray | None = None) -> np.ndarray:
        return self.rng.standard_normal(self._shape(ahead))

    def innovations(self, out: np.ndarray) -> np.ndarray:
        """Fill ``[step, path]`` with standard normals for the next steps."""
        to_normal(self.uniform(Use.STEP, np.arange(1, len(out) + 1), out).reshape(-1))
        return out

    def stretch(self, df: float) -> np.ndarray:
        """Return for each path what turns a normal into Student's t."""
        return np.sqrt(df / self.rng.chisquare(df, self.paths))

    def from_scipy(self, frozen: Any, ahead: np.ndarray) -> np.ndarray:
        return frozen.rvs(size=self._shape(ahead), random_state=self.rng)

    def _shape(self, ahead: np.ndarray | None) -> tuple[int, ...]:
        return (self.paths,) if ahead is None else (len(ahead), self.paths)


class CopulaDraws(Draws):
    """Numbers with the same distributions, which move with those of other series."""

    tied = True

    def __init__(self, seed: int, copula: Copula, stream: int, paths: int) -> None:
        super().__init__(seed, copula.name, stream, paths)
        self.copula = copula

    def uniform(self, use: Use, ahead: np.ndarray | None = None, out: Any = None) -> np.ndarray:
        stamps = np.zeros(1, np.uint64) if ahead is None else self.copula.stamps[ahead - 1]
        fractions = super().uniform(use, ahead, out)
        # The top bits of a product of random numbers pick the scenario.
        codes = _code(stamps, self.seed, use)[:, None] * _path_codes(self.paths)
        codes >>= np.uint64(65 - SCENARIOS.bit_length())
        fractions += self.copula.ranks.take(codes.view(np.int64)).reshape(fractions.shape)
        fractions *= (1.0 - 2.0**-53) / SCENARIOS  # the sum may have been rounded up
        return fractions

    def normal(self, use: Use, ahead: np.ndarray | None = None) -> np.ndarray:
        to_normal((values := self.uniform(use, ahead)).reshape(-1))
        return values

    def stretch(self, df: float) -> np.ndarray:
        values = super().stretch(df)
        values[self.uniform(Use.STRETCH).argsort()] = np.sort(values)
        return values

    def from_scipy(self, frozen: Any, ahead: np.ndarray) -> np.ndarray:
        if not hasattr(frozen, "ppf"):
            return super().from_scipy(frozen, ahead)
        return frozen.ppf(np.maximum(self.uniform(Use.STEP, ahead), 2.0**-54))


class RecalledDraws(Draws):
    """The numbers of the stream without a name. All series read them, so they are drawn once."""

    def __init__(self, recall: Callable[..., np.ndarray], stream: int, paths: int) -> None:
        self.recall, self.paths = partial(recall, stream), paths
        self.calls: list[tuple[str, tuple[int, ...]]] = []

    def uniform(self, use: Use, ahead: np.ndarray | None = None, out: Any = None) -> np.ndarray:
        return self._next("random", self._shape(ahead))

    def normal(self, use: Use, ahead: np.ndarray | None = None) -> np.ndarray:
        return self._next("standard_normal", self._shape(ahead))

    def innovations(self, out: np.ndarray) -> np.ndarray:
        out[:] = self._next("innovations", out.shape)
        return out

    def _next(self, method: str, shape: tuple[int, ...]) -> np.ndarray:
        self.calls.append((method, shape))
        return self.recall(*self.calls)


def recalled(seed: int, count: int) -> np.ndarray:
    """Return keys for ``count`` series that share the stream without a name, and a memory of it."""

    @lru_cache(maxsize=_RECALLED)
    def recall(stream: int, *calls: tuple[str, tuple[int, ...]]) -> np.ndarray:
        draws = Draws(seed, np.empty(0, np.uint64), stream, calls[-1][1][-1])
        for method, shape in calls:
            if method == "innovations":
                values = draws.innovations(np.empty(shape))
            else:
                values = getattr(draws.rng, method)(shape)
        values.flags.writeable = False  # the next series reads it too
        return values

    return np.full(count, recall, object)


@lru_cache(maxsize=2)
def _path_codes(count: int) -> np.ndarray:
    return _scrambled(np.arange(1, count + 1, dtype=np.uint64))


@lru_cache(maxsize=16)
def _salt(seed: int, use: int) -> np.ndarray:
    return _scrambled(np.array([(8 * seed + use) % 2**64], np.uint64))


def _scrambled(codes: np.ndarray) -> np.ndarray:
    """Return odd numbers whose other bits look random."""
    for _ in range(3):
        codes = (codes ^ (codes >> np.uint64(31))) * _ODD
    return codes | np.uint64(1)


def _code(stamps: np.ndarray, seed: int, use: int) -> np.ndarray:
    return _scrambled(stamps + _salt(seed, use))


def scenario_ranks(
    seed: int, names: np.ndarray, residuals: np.ndarray, stamps: np.ndarray
) -> np.ndarray:
    """Rank each series' scenarios, given ``[series, step]`` of residuals and of their stamps.

    A residual's weights are a wave over the scenarios, whose frequency and phase its stamp picks.
    Waves of different frequencies are orthogonal, and one Fourier transform adds them all up.
    """
    scores, codes = _scores(residuals), _code(stamps, seed, 0)
    frequency = 1 + (codes >> np.uint64(32)).astype(np.int64) % (SCENARIOS // 2 - 1)
    phase = (codes >> np.uint64(8)).astype(np.uint16) * (2.0 * np.pi / 2**16)
    waves = np.zeros((len(names), SCENARIOS // 2 + 1), complex)
    np.add.at(waves, (np.arange(len(names))[:, None], frequency), scores * np.exp(1j * phase))
    values = np.fft.irfft(waves, norm="forward")  # a unit wave has a variance of 2
    for own, name in zip(values, names, strict=True):
        alone = Draws(seed, name, _SCENARIO_STREAM, SCENARIOS).normal(Use.STEP)
        own += np.sqrt(2.0 * OWN_NOISE) * alone
    ranks = np.empty_like(values)
    np.put_along_axis(ranks, values.argsort(axis=1), np.arange(SCENARIOS), axis=1)
    return ranks


def _scores(residuals: np.ndarray) -> np.ndarray:
    """Scale each row to a mean square of 1, with its extremes cut back. A missing one is zero."""
    scores = np.where(np.isfinite(residuals), residuals, 0.0)
    count = np.count_nonzero(scores, axis=1, keepdims=True)
    scores = np.nan_to_num(scores / np.abs(scores).max(axis=1, keepdims=True))
    for _ in range(3):  # cutting an extreme back lets the others grow
        size = np.sqrt((scores**2).sum(axis=1, keepdims=True) / count)
        scores = np.nan_to_num(scores / size).clip(-_LARGEST_SCORE, _LARGEST_SCORE)
    return scores


class Noise(NamedTuple):
    """Where the innovations come from."""

    repetitions: int
    seed: int
    source: Any = None  # for normal; or "bootstrap", a scipy distribution, [step, path] innovations
    calibrated: bool = False  # also draw what calibrated intervals add
    centred: bool = False  # take the mean out of the errors, so paths spread about the forecast
    joint: bool | str = False  # whether series move together; "auto" asks each series
    stamps: np.ndarray | None = None  # the time stamps that joint paths go by


Sampler = Callable[[slice], np.ndarray]
"""Draws ``[series, row, path]`` for a run of series. What they have in common is done before."""


def streams(series: Series, rank: Callable[[], np.ndarray]) -> np.ndarray:
    """Name a random stream for each series, by its values.

    A series then has the same paths alone and in any panel, and different series have independent
    streams. Series with the same values are told apart in the order of ``rank()``.
    """
    fingerprint = series.info["fingerprint"]
    repeat = np.zeros(len(fingerprint), np.uint64)
    if len(np.unique(fingerprint)) < len(fingerprint):
        order = np.lexsort((rank(), fingerprint))
        ordered = fingerprint[order]
        repeat[order] = np.arange(len(order)) - np.searchsorted(ordered, ordered)
    return np.column_stack([fingerprint, repeat])


def draws_of(
    noise: Noise, key: np.ndarray | Copula | Callable[..., np.ndarray], stream: int = 0
) -> Draws:
    """Return a series' random numbers. Other streams are independent of the first."""
    if isinstance(key, Copula):
        return CopulaDraws(noise.seed, key, stream, noise.repetitions)
    if callable(key):
        return RecalledDraws(key, stream, noise.repetitions)
    return Draws(noise.seed, key, stream, noise.repetitions)


def from_distribution(
    source: Any, draws: Draws, ahead: np.ndarray, errors: np.ndarray, unit: float
) -> np.ndarray:
    """Draw from a frozen scipy distribution, times ``unit``, or from one fitted to the errors."""
    if not callable(source):
        return unit * draws.from_scipy(source, ahead)
    size = errors.std()  # scipy's optimisers expect values near one
    if not size > 0.0:
        return np.full((len(ahead), draws.paths), errors[0])
    return size * draws.from_scipy(source(*source.fit(errors / size)), ahead)


def read_source(random_errors: Any, steps: int, repetitions: int) -> Any:
    """Check ``random_errors``, and return it as ``Noise.source``."""
    if random_errors is None or hasattr(random_errors, "rvs"):
        if callable(random_errors) and not hasattr(random_errors, "fit"):
            raise TypeError("random_errors cannot be fitted to the errors. Freeze it: dist(...).")
        return random_errors
    if isinstance(random_errors, str):
        return checks.one_of("random_errors", random_errors, ("bootstrap",))
    try:
        innovations = np.asarray(random_errors, float)
    except (TypeError, ValueError) as error:
        raise TypeError(
            'random_errors must be None, "bootstrap", a scipy distribution or an array of '
            f"numbers; got {random_errors!r}."
        ) from error
    innovations = innovations[:, None] if innovations.ndim == 1 else innovations
    if innovations.shape != (steps, repetitions):
        raise ValueError(
            f"random_errors must have the shape (steps, repetitions) = {(steps, repetitions)}; "
            f"got {innovations.shape}."
        )
    if not np.isfinite(innovations).all():
        raise ValueError("random_errors must be finite.")
    return innovations
