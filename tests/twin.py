"""Slow, obvious versions of the models, written from the equations with nothing shared."""

import math

import numpy as np


class Smoother:
    """Exponential smoothing with the forecasters' parameter names."""

    def __init__(self, classical=False, **p):
        self.error, self.trend, self.seasonal = p.get("error", "add"), p["trend"], p["seasonal"]
        self.winters = p.get("seasonal_form") == "winters"
        self.alpha, self.phi = p["smoothing_level"], p.get("damping_trend", 1.0)
        self.beta = p.get("smoothing_trend", 0.0) * (self.alpha if classical else 1.0)
        self.gammas, self.rho = p.get("smoothing_seasonal", []), p.get("ar_errors", 0.0)
        self.l, self.b = p["initial_level"], p.get("initial_trend", 0.0)
        self.seasons = [list(cycle) for cycle in p.get("initial_seasonal", [])]
        self.r = 0.0
        self.fitted, self.shocks, self.means, self.levels, self.trends = [], [], [], [], []

    def step(self, y=None, shock=0.0):
        """See y, or simulate it from a shock. Return it."""
        growth = self.b**self.phi if self.trend == "mul" else self.phi * self.b
        base = self.l * growth if self.trend == "mul" else self.l + growth
        old = [cycle.pop(0) for cycle in self.seasons]
        multiplies = self.seasonal == "mul"
        season = math.prod(old) if multiplies else sum(old)
        mean = base * season if multiplies else base + season
        unit = mean if self.error == "mul" else 1.0
        self.fitted.append(mean + unit * self.rho * self.r)
        if y is None:
            y = self.fitted[-1] + unit * shock
        else:
            self.shocks.append((y - self.fitted[-1]) / unit)
            self.means.append(mean)
        e = y - mean
        self.r = e / unit
        u = e / season if multiplies else e
        self.b = growth + self.beta * (u / self.l if self.trend == "mul" else u)
        self.l = base + self.alpha * u
        for cycle, state, gamma in zip(self.seasons, old, self.gammas, strict=True):
            level = self.l if self.winters else base
            seen = y / (level * season / state) if multiplies else y - level - (season - state)
            cycle.append(gamma * seen + (1 - gamma) * state)
        self.levels.append(self.l)
        self.trends.append(self.b)
        return y

    def see(self, values):
        for value in values:
            self.step(None if math.isnan(value) else value)
        return self

    def simulate(self, shocks):
        return np.array([self.step(shock=shock) for shock in shocks])

    def forecast(self, h):
        return self.simulate([0.0] * h)

    @property
    def sigma2(self):
        return np.mean(np.square(self.shocks))

    @property
    def loglik(self):
        jacobian = np.log(self.means).sum() if self.error == "mul" else 0.0
        return -len(self.shocks) / 2 * (math.log(2 * math.pi * self.sigma2) + 1) - jacobian


def theta(y, alpha, level, theta, dynamic, shocks):
    """Return the one-step predictions of the optimised models, and their path under shocks."""
    seen, predictions = list(y), []
    for t in range(1, len(y) + len(shocks) + 1):
        past = seen[: t - 1] if dynamic else y
        if len(past) > 1:
            slope, intercept = np.polyfit(np.arange(1, len(past) + 1), past, 1)
        else:
            slope, intercept = 0.0, y[0]
        line = (1 - alpha) ** (t - 1) * intercept + (1 - (1 - alpha) ** t) / alpha * slope
        predictions.append(level + (1 - 1 / theta) * line)
        if t > len(y):
            seen.append(predictions[-1] + shocks[t - len(y) - 1])
        level = alpha * seen[t - 1] + (1 - alpha) * level
    return np.array(predictions[: len(y)]), np.array(seen[len(y) :])
