"""skets beside statsforecast on M4's hourly and weekly series, on one core."""

import argparse
from pathlib import Path

import common

from skets import ETSForecaster


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with Hourly-train.csv and the other three")
    parser.add_argument("--every", type=int, default=1, help="give peers only every n-th series")
    parser.add_argument("--no-peers", action="store_true")
    args = parser.parse_args()
    for frequency, period, choices in (("Hourly", 24, [(24, 168), 24]), ("Weekly", 1, [1, 52])):
        cases = common.m4(args.folder, frequency, period)
        results = {}
        for sp in choices:
            found = common.run_skets(lambda _, sp=sp: ETSForecaster(sp=sp), cases)
            results[f"skets, sp={sp}"] = common.scores(cases, found)
        peers = {"naive at the MASE period": (common.seasonal_naive, cases)}
        if not args.no_peers:
            peer = common.statsforecast_peer("AutoETS")
            peers[f"statsforecast, period {period}"] = (peer, cases[:: args.every])
        for name, (peer, some) in peers.items():
            results[name] = common.scores(some, common.run_peer(name, peer, some))
        common.show(f"M4 {frequency}", common.overview(results))


if __name__ == "__main__":
    main()
