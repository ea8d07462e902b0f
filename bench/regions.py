"""The forecast command on made-up regions: HMD populations scaled down, with Poisson deaths.

`python -m bench.regions 30000` runs it once on this machine, and once on a local Dask cluster that
loses a worker midway.
"""

import filecmp
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from pathlib import Path
from threading import Timer

import numpy as np
import pandas as pd
import psutil

import jaxmort as jm
from bench.harness import Race, hmd, workload
from bench.waiting import all_ok, command, imports
from jaxmort.writers.fast_csv import write_csv


def write_regions(data_folder: Path, target: Path, n_series: int) -> Path:
    """A CSV file for each region, with both sexes at 101 ages in 40 years."""
    recent = hmd(data_folder).select(sex=["female", "male"], ages=(0, 100), years=(1980, 2019))
    whole = jm.MortalityData(tuple(series for series in recent if len(series.years) == 40))
    countries = [table for _, table in whole.frame.groupby("population")]
    rng = np.random.default_rng(0)
    target.mkdir()
    for number in range(n_series // 2):
        country = countries[number % len(countries)]
        people = country["exposure"].sum() / 40
        share = np.exp(rng.uniform(np.log(5e5), np.log(1e7))) / people
        region = pd.DataFrame(
            {
                "region": f"R{number:05}",
                **{name: country[name] for name in ("sex", "year", "age")},
                "deaths": rng.poisson(share * country["deaths"]),
                "exposure": (share * country["exposure"]).round(2),
            }
        )
        write_csv(region, target / f"R{number:05}.csv")
    return target


def time_and_memory(*arguments: str | Path) -> tuple[float, float]:
    """Of the command: its seconds, and the most megabytes that all this process's children held."""
    start, peak = time.perf_counter(), 0
    line = [sys.executable, "-m", "jaxmort", "forecast", *arguments]
    with subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                children = psutil.Process().children(recursive=True)
                sizes = [child.memory_full_info() for child in children]
                # Pages that forked workers share count once, where the system can tell.
                peak = max(peak, sum(getattr(size, "pss", size.rss) for size in sizes))
            time.sleep(0.25)
    assert process.returncode == 0, "the command failed"
    return time.perf_counter() - start, peak / 2**20


@workload("regions")
def regions(folder: Path) -> Race:
    """3,000 series, two to a CSV file; and the memory that they take, against that of 300."""
    scratch = tempfile.TemporaryDirectory()
    few, many = (write_regions(folder, Path(scratch.name, str(n)), n) for n in (300, 3000))

    def check(summary: pd.DataFrame, _: str) -> str:
        small, large = (
            time_and_memory(data, "--out", f"{scratch.name}/out")[1] for data in (few, many)
        )
        found = f"all processes hold {large:.0f} MB, {large / small:.2f} times that for 300 series"
        assert large <= min(1.3 * small, 1500), found
        return f"{all_ok(summary)}; {found}"

    return Race(command("forecast", many), imports, check, 14, 8, runs=2, is_cost=True)


def main(n_series: int, folder: Path) -> None:
    """Print the time and the memory of each run."""
    from distributed import LocalCluster

    with tempfile.TemporaryDirectory() as scratch:
        data, alone, shared = (Path(scratch, name) for name in ("in", "alone", "shared"))
        write_regions(folder, data, n_series)
        seconds, megabytes = time_and_memory(data, "--out", alone)
        print(f"One machine: {seconds:.0f} s, {megabytes:.0f} MB", flush=True)
        with LocalCluster(
            threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster:
            Timer(0.6 * seconds, psutil.Process(cluster.workers[0].pid).kill).start()
            seconds, megabytes = time_and_memory(
                data, "--out", shared, "--scheduler", cluster.scheduler_address
            )
        print(f"Dask, with a worker killed: {seconds:.0f} s, {megabytes:.0f} MB")
        print(all_ok(pd.read_csv(shared / "summary.csv")))
        differ = [
            table.name
            for table in alone.glob("*.csv")
            if not filecmp.cmp(table, shared / table.name, shallow=False)
        ]
        assert not differ, f"{differ} differ"
        print("The tables are the same.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", jm.DataWarning)
    main(int(sys.argv[1]), Path(sys.argv[2] if len(sys.argv) > 2 else "../shared/data"))
