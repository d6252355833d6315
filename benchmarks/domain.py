"""A sweep over the domain: flawless data in any layout, unit, temperature, precision and kind of errors."""

import sys
from pathlib import Path

import pandas as pd
from common import headline, table

from fesom_xr import InputError

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import sweep  # the tests draw the same kind of cases, from other seeds

SEEDS = range(1000, 1040)


def measured(layout, seed):
    case = sweep.case(layout, seed)
    row = {"layout": layout, "errors": case.data.attrs["form"], "seed": seed}
    try:
        outcome = sweep.outcome(case)
    except InputError as refusal:
        print(f"{layout}, seed {seed}: {refusal}")
        return row | {"refused": 1}
    return row | {
        "error": outcome.error,
        "95% covers": outcome.cover,
        "refused": 0,
        "warned": int(outcome.is_warned),
        "wrong": int(outcome.is_wrong),
    }


def main():
    rows = pd.DataFrame(measured(layout, seed) for layout in sweep.NAMES for seed in SEEDS)
    how = {"error": "mean", "95% covers": "mean", "refused": "sum", "warned": "sum", "wrong": "sum"}
    for key in ("layout", "errors"):
        table(f"By {key}", rows.groupby(key, sort=False).agg(how))
    headline("Summary", rows.groupby("seed").agg(how))
    print(f"\nOf {len(rows)} cases: {rows[['refused', 'warned', 'wrong']].sum().to_dict()}")


if __name__ == "__main__":
    main()
