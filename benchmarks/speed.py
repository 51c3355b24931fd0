"""Time metaformula beside R, glmmTMB and pimeta, at scale, and on start-up.

    python benchmarks/speed.py [NAME ...]

Each timing has its own process and one core, and counts processor time. The R column needs R with metafor,
clubSandwich and robumeta; a peer that is not installed is left out. A ratio is shown only if both sides give the
same answer. Linux or macOS.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import resource
import shutil
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from workloads import BASELINES, GLMMTMB_FORMULAS, MIXED, RACES, REPLICATES, SCALE

ANALYSES = RACES | MIXED | SCALE
PIMETA_SECONDS = 120


def timed(function, repeats: int) -> tuple[float, object]:
    """The median time, and the answer."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        answer = function()
        times.append(time.process_time() - start)
    return float(np.median(times)), answer


def child(side: str, name: str) -> None:
    if side == "--baseline":
        work, baseline = BASELINES[name][0]()
        print(timed(work, 3)[0], timed(baseline, 9)[0])
        return
    analysis, make = ANALYSES[name][:2]
    d = make()
    if side == "--ours":
        megabytes = 1e6 if sys.platform == "darwin" else 1e3
        print(
            len(d),
            *timed(lambda: analysis(d.copy()), 3),
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / megabytes,
        )
        return
    import pimeta_side

    if analysis.__name__ in pimeta_side.MODELS:
        fit, factor, want = pimeta_side.prepare(analysis.__name__, d)
        seconds, answer = timed(fit, 1)
        print(seconds * factor, answer, want)


def numbers(*command: object, timeout: float | None = None) -> list[float]:
    done = subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, text=True, check=True, timeout=timeout)
    return [float(word) for word in done.stdout.split()]


def compared(ours: float, theirs: float, got: float, want: float, tolerance: float = 1e-3) -> str:
    return f"{theirs:.3g} s, {theirs / ours:,.0f}x" if np.isclose(got, want, rtol=tolerance) else "a different answer"


def r_has(*packages: str) -> bool:
    script = ";".join(f"find.package('{package}')" for package in packages)
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(["Rscript", "-e", script], capture_output=True).returncode
    )


def in_r(name: str, ours: float, answer: float) -> str:
    if not r_has("metafor", "clubSandwich", "robumeta"):
        return "not installed"
    analysis, make, _ = RACES[name]
    with tempfile.TemporaryDirectory() as folder:
        make().to_csv(f"{folder}/d.csv", index=False)
        command = "Rscript", Path(__file__).with_suffix(".R"), analysis.__name__, f"{folder}/d.csv", REPLICATES
        seconds, want = np.median([numbers(*command) for _ in range(5 if name == "small" else 1)], axis=0)
    return compared(ours, seconds, answer, want)


def in_glmmtmb(name: str, ours: float, answer: float) -> str:
    if not r_has("glmmTMB"):
        return "not installed"
    analysis, make, _ = ANALYSES[name]
    with tempfile.TemporaryDirectory() as folder:
        make().to_csv(f"{folder}/d.csv", index=False)
        script = Path(__file__).with_name("speed_glmmTMB.R")
        seconds, want = numbers("Rscript", script, GLMMTMB_FORMULAS[analysis], f"{folder}/d.csv")
    # Its standard errors also allow for the uncertainty of the variance components.
    return compared(ours, seconds, answer, want, tolerance=0.02)


def in_pimeta(name: str, ours: float) -> str:
    if not find_spec("pimeta"):
        return "not installed"
    try:
        found = numbers(sys.executable, __file__, "--pimeta", name, timeout=PIMETA_SECONDS)
    except subprocess.TimeoutExpired:
        return f"over {PIMETA_SECONDS} s"
    except subprocess.CalledProcessError:
        return "failed"
    return compared(ours, *found) if found else "no such model"


def start_up() -> None:
    script = "import time; t = time.process_time(); import {}; print(time.process_time() - t)"
    modules = "pandas, scipy.special", "metaformula", "metaformula; metaformula.rma"
    runs = [[numbers(sys.executable, "-c", script.format(names))[0] for names in modules] for _ in range(11)]
    base, ours, ready = np.median(runs, axis=0)
    print(f"start_up: {ours:.2f} s, and {ready:.2f} s until rma is ready; {modules[0]} alone {base:.2f} s")


def beside_baseline(name: str) -> None:
    _, unit, most = BASELINES[name]
    ours, one = numbers(sys.executable, __file__, "--baseline", name)
    print(f"{name}: {ours:.3g} s, the time of {ours / one:.0f} {unit} (target at most {most})", flush=True)


def beside_peers(name: str) -> float:
    k, seconds, answer, megabytes = numbers(sys.executable, __file__, "--ours", name)
    line = f"{name}: {k:,.0f} effects, {seconds:.3g} s, {megabytes:,.0f} MB"
    if name in RACES:
        line += f"; R {in_r(name, seconds, answer)} (target {RACES[name][2]:,}x); pimeta {in_pimeta(name, seconds)}"
    if ANALYSES[name][0] in GLMMTMB_FORMULAS:
        line += f"; glmmTMB {in_glmmtmb(name, seconds, answer)}"
    print(line + (f" (target {MIXED[name][2]}x)" if name in MIXED else ""), flush=True)
    return seconds


def main(names: list[str]) -> None:
    known = [*RACES, *MIXED, *BASELINES, *SCALE, "start_up"]
    if unknown := set(names) - set(known):
        raise SystemExit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(known)}.")
    times = {}
    for name in names or known:
        if name == "start_up":
            start_up()
        elif name in BASELINES:
            beside_baseline(name)
        else:
            times[name] = beside_peers(name)
    if {"multilevel_100k", "multilevel_1m"} <= times.keys():
        growth = times["multilevel_1m"] / times["multilevel_100k"]
        print(f"ten times the effects take {growth:.1f} times as long (target at most 15)")


if __name__ == "__main__":
    if sys.argv[1:2] in (["--ours"], ["--pimeta"], ["--baseline"]):
        child(*sys.argv[1:])
    else:
        main(sys.argv[1:])
