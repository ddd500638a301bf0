"""Tests of whether residuals look like independent normal noise."""

import numpy as np
import pandas as pd
from scipy import special

_FEWEST = 5


@np.errstate(all="ignore")
def diagnostics(residuals: np.ndarray, period: int) -> pd.DataFrame:
    """Return a statistic and a p-value for each test. Missing residuals are left out."""
    r = residuals[~np.isnan(residuals)]
    n = len(r)
    lags = max(1, min(2 * period if period > 1 else 10, n // 5))
    rows = np.full((3, 2), np.nan)
    if n >= _FEWEST and np.ptp(r) > 0.0:
        centred = r - r.mean()
        spectrum = np.abs(np.fft.rfft(centred, 2 * n)) ** 2
        correlations = np.fft.irfft(spectrum)[1 : lags + 1] / (centred @ centred)
        q = n * (n + 2) * (correlations**2 / (n - np.arange(1, lags + 1))).sum()
        z = centred / centred.std()
        jarque_bera = n / 6 * (np.mean(z**3) ** 2 + (np.mean(z**4) - 3) ** 2 / 4)
        third = round(n / 3)
        ratio = (r[-third:] ** 2).sum() / (r[:third] ** 2).sum()
        tails = special.fdtr(third, third, ratio), special.fdtrc(third, third, ratio)
        rows[:] = (
            (q, special.chdtrc(lags, q)),
            (jarque_bera, special.chdtrc(2, jarque_bera)),
            (ratio, 2 * min(tails)),
        )
    names = [f"Ljung-Box ({lags} lags)", "Jarque-Bera", "Heteroskedasticity"]
    return pd.DataFrame(rows, names, ["statistic", "p-value"])
