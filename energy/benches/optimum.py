"""The heat pump's planner beside the paper's MILP, on the 15th of each month with stores half full.

Run it in energy/ after a release build. It needs PyPI's highspy and PyYAML.
"""

import csv
import importlib
import json
import os
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

ENERGY = os.environ.get("TREEGATE_ENERGY", "../target/release/treegate-energy")
YEAR = "examples/generated-year.csv"
STORES = ("heating", "hot_water")
HOURS = 0.25
SECONDS = 10.0


def planner(house: dict[str, Any], date: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "house.yaml").write_text(json.dumps(house))
        options = ["--series", YEAR, "--from", date, "--to", date, "--output", folder, "--json"]
        output = subprocess.check_output([ENERGY, "heat-pump", f"{folder}/house.yaml", *options])
    totals = json.loads(output)["optimized"]
    return float(totals["grid_kwh"] + house["start_cost"] * totals["starts"])


def milp(house: dict[str, Any], rows: list[list[float]]) -> tuple[float, float]:
    """The best solution, and the bound. The example's minimum times are within one slot."""
    model = importlib.import_module("highspy").Highs()
    model.silent()
    model.setOptionValue("time_limit", SECONDS)
    levels, was_on = [house[name]["start"] for name in STORES], 0
    for outside, pv, household, *demands in rows:
        heated, feeds = HOURS * house["immersion_heater"] * model.addBinary(), model.addBinaries(2)
        drawn = heated + household - pv
        for index, store in enumerate(house[name] for name in STORES):
            cold, warm = store["curve"]
            share = min(1.0, max(0.0, (outside - cold["outside"]) / (warm["outside"] - cold["outside"])))
            electrical, thermal = (cold[key] + share * (warm[key] - cold[key]) for key in ("electrical", "thermal"))
            modulation, level = model.addVariable(0, 1), model.addVariable(0, store["capacity"])
            model.addConstr(modulation <= feeds[index])
            model.addConstr(modulation >= house["pump"]["min_modulation"] * feeds[index])
            loss = store["loss_empty"] + (store["loss_full"] - store["loss_empty"]) / store["capacity"] * levels[index]
            made = HOURS * thermal * modulation + (heated if index else 0)
            model.addConstr(level == made + levels[index] - HOURS * loss - demands[index])
            levels[index], drawn = level, drawn + HOURS * electrical * modulation
        is_on = feeds[0] + feeds[1]
        model.addConstr(is_on <= 1)
        model.addConstr(model.addVariable(0, obj=1) >= drawn)
        model.addConstr(model.addVariable(0, obj=house["start_cost"]) >= is_on - was_on)
        was_on = is_on
    model.run()
    return model.getInfo().objective_function_value, model.getInfo().mip_dual_bound


def main() -> None:
    house = importlib.import_module("yaml").safe_load(Path("examples/house.yaml").read_text())
    for name in STORES:
        house[name]["start"] = house[name]["capacity"] / 2
    year = list(csv.reader(Path(YEAR).read_text().splitlines()[2:]))
    results = []
    for date in (f"2018-{month:02}-15" for month in range(1, 13)):
        rows = [[float(cell) for cell in row[1:6]] for row in year if row[0].startswith(date)]
        start = time.perf_counter()
        own, middle = planner(house, date), time.perf_counter()
        results.append((own, *milp(house, rows), middle - start, time.perf_counter() - middle))
    own, best, bound, own_time, solver_time = map(sum, zip(*results, strict=True))
    print(
        f"planner {own:.2f} in {own_time:.1f} s; HiGHS {best:.2f} in {solver_time:.1f} s, with a bound of {bound:.2f}"
    )


if __name__ == "__main__":
    main()
