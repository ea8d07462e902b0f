"""Run each workload in a process of its own, check its results, and print one table."""

import argparse
import json
import subprocess
import sys
import warnings
from pathlib import Path
from typing import Any

import jaxmort as jm
from bench import (  # noqa: F401 - they register
    against_libraries,
    against_numpy,
    against_pystmomo,
    funds,
    graduation,
    growth,
    regions,
    waiting,
)
from bench.harness import WORKLOADS, measure


def _seconds(value: float | None) -> str:
    return "" if value is None else f"{1000 * value:.3g} ms" if value < 0.9995 else f"{value:.3g} s"


def _ratio(found: dict[str, Any]) -> float | None:
    if found["baseline"] is None:
        return None
    speed = found["baseline"] / found["warm"]
    return 1 / speed if found["is_cost"] else speed


def _misses(found: dict[str, Any], target: str) -> bool:
    ratio, wanted = _ratio(found), found[target]
    if ratio is None or wanted is None:
        return False
    return ratio > wanted if found["is_cost"] else ratio < wanted


def _row(name: str, found: dict[str, Any]) -> str:
    ratio = _ratio(found)
    targets = [
        "" if found[key] is None else f"{found[key]:g}x" + " missed" * _misses(found, key)
        for key in ("floor", "goal")
    ]
    cells = [
        " ".join(filter(None, [name, found["name"]])),
        *(_seconds(found[key]) for key in ("cold", "warm", "baseline")),
        "" if ratio is None else f"{ratio:.2f}x" + " as long" * found["is_cost"],
        *targets,
        f"{found['peak']:.0f} MB",
        found["agreement"],
    ]
    return f"| {' | '.join(cells)} |"


def main() -> int:
    """Exit with 1 if a workload fails, disagrees with its baseline, or misses its floor."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of: {', '.join(WORKLOADS)}")
    parser.add_argument(
        "--data", type=Path, default=Path("../shared/data"), help="holds hmd/ and wpp2019/"
    )
    parser.add_argument("--device", choices=["cpu", "gpu"], default="cpu")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.names) - set(WORKLOADS):
        parser.error(f"no workload is named {unknown.pop()}")
    if not (options.data / "hmd").is_dir():
        parser.error(f"{options.data} has no hmd folder; pass --data")
    if options.child:
        warnings.simplefilter("ignore")
        with jm.use_device(options.device):
            races = WORKLOADS[options.names[0]](options.data)
            print(json.dumps(measure(races if isinstance(races, list) else [races])))
        return 0
    print(
        "| workload | cold | warm | baseline | ratio | floor | goal | peak | check |\n"
        + "|---" * 9
        + "|"
    )
    failed = False
    for name in options.names or WORKLOADS:
        command = [
            sys.executable,
            "-m",
            "bench",
            name,
            "--child",
            f"--data={options.data}",
            f"--device={options.device}",
        ]
        done = subprocess.run(command, capture_output=True, text=True)
        failed |= done.returncode != 0
        lines = (done.stderr if done.returncode else done.stdout).strip().splitlines() or ["killed"]
        if done.returncode:
            print(f"| {name} | FAILED: {lines[-1]} |", flush=True)
        for found in [] if done.returncode else json.loads(lines[-1]):
            failed |= _misses(found, "floor")
            print(_row(name, found), flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
