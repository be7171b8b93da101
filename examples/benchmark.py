"""Time antilinear_lqr against its peers, and print the ratios as Markdown tables.

Each measurement runs in a process of its own, because the BLAS thread pools of NumPy, SciPy and slycot
disturb one another. The full run takes about a quarter of an hour on two cores.
"""

import argparse
import importlib.metadata
import importlib.util
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

WORKLOADS = Path(__file__).with_name("benchmark_workloads.py")
METHODS = ["SciPy", "slycot"] if importlib.util.find_spec("slycot") else ["SciPy"]
DLQR = [f"dlqr ({method})" for method in METHODS]
PEERS = ["SciPy DARE", *DLQR, "textbook"]


def run(contender, family, size, budget):
    """One measurement: seconds, bytes and the answer."""
    # Threads only get in the way on small matrices, and would slow slycot thirty times.
    small = size <= 20 or family in ("batch", "simulation")
    threads = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"], "1") if small else {}
    with tempfile.TemporaryDirectory() as folder:
        answer = os.path.join(folder, "answer.npy")
        command = [sys.executable, WORKLOADS, json.dumps([contender, family, size, budget, answer])]
        output = subprocess.check_output(command, env=os.environ | threads)
        return json.loads(output) | {"answer": np.load(answer)}


def compete(contenders, family, size, quick):
    """The best of up to three interleaved rounds, which evens out a busy machine."""
    print(f"{family}, {size}: {', '.join(contenders)}", file=sys.stderr)
    best = {}
    for name in contenders * (1 if quick else 3):
        if name not in best or best[name]["seconds"] < 5:
            result = run(name, family, size, 0.05 if quick else 0.7)
            best[name] = min(result, best.get(name, result), key=lambda found: found["seconds"])
    reference = best[contenders[0]]["answer"]
    for name, result in best.items():
        answer = result.pop("answer")
        result["gap"] = (
            0 if name == "product" else np.linalg.norm(answer - reference) / np.linalg.norm(reference)
        )
    return best


def table(header, rows):
    print()
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")


def figure(value):
    return f"{value:.3g}" if value < 1000 else f"{value:,.0f}"


def report_designs(results):
    def speedup(best, peer):
        ours = best.get("lqr + poles" if peer in DLQR else "lqr")
        return figure(best[peer]["seconds"] / ours["seconds"]) if peer in best else ""

    print("\nHow many times faster lqr is than each peer; against dlqr, our time includes the poles.")
    rows = []
    for (family, n), best in results.items():
        seconds = best["lqr"]["seconds"]
        cost = figure(seconds * 1e3), figure(seconds / best["product"]["seconds"])
        rows.append([family, n, *cost, *(speedup(best, peer) for peer in PEERS)])
    table(["family", "n", "lqr, ms", "in products", *PEERS], rows)

    print("\nPeak memory in complex n-by-n matrices, and each peer's relative distance from our X.")
    rows = []
    for (family, n), best in results.items():
        memory = {name: figure(result["bytes"] / (16 * n * n)) for name, result in best.items()}
        peers = (f"{memory[peer]} / {best[peer]['gap']:.0e}" if peer in best else "" for peer in PEERS)
        rows.append([family, n, memory["lqr"], *peers])
    table(["family", "n", "lqr", *PEERS], rows)


def report_growth(dense):
    sizes = sorted(dense)
    times = np.array([dense[n]["lqr"]["seconds"] for n in sizes])
    exponents = np.diff(np.log(times)) / np.diff(np.log(sizes))
    print("\nThe power of n with which the time of lqr grows, on the dense family.")
    table(["up to n =", *sizes[1:]], [["exponent", *(f"{value:.2f}" for value in exponents)]])

    ax = plt.subplots(layout="constrained")[1]
    for name in ["lqr", *PEERS, "product"]:
        ran = [n for n in sizes if name in dense[n]]
        style = {"color": "0.5", "linestyle": ":"} if name == "product" else {"marker": "o"}
        ax.loglog(ran, [dense[n][name]["seconds"] for n in ran], label=name, **style)
    ax.set_xticks(sizes, map(str, sizes))
    ax.set(xlabel="states", ylabel="seconds", title="Time for one design, dense family")
    ax.grid(alpha=0.3)
    ax.legend()
    ax.figure.savefig("benchmark.png")


def import_seconds(module):
    code = f"import time; start = time.perf_counter(); import {module}; print(time.perf_counter() - start)"
    # An installed package has its bytecode cached, so let a checkout cache it too.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    return float(subprocess.check_output([sys.executable, "-c", code], env=environment))


def report_other_work(quick):
    plants, steps = (200, 10_000) if quick else (10_000, 100_000)
    contests = {
        f"{plants:,} plants of 4 states": (
            ["lqr_batch", *(f"dlqr loop ({m})" for m in METHODS)],
            "batch",
            plants,
        ),
        f"{steps:,} steps at n = 4": (["simulate", "forced_response"], "simulation", steps),
    }
    rows = []
    for work, contest in contests.items():
        (_, ours), *peers = compete(*contest, quick).items()
        for name, peer in peers:
            times = figure(ours["seconds"] * 1e3), name, figure(peer["seconds"] / ours["seconds"])
            rows.append([work, *times, f"{peer['gap']:.0e}"])
    table(["work", "our time, ms", "peer", "times faster", "distance"], rows)
    rounds = [
        [import_seconds(name) for name in ("antilinear_lqr", "scipy.linalg")]
        for _ in range(3 if quick else 25)
    ]
    ours, theirs = np.min(rounds, axis=0)
    print(f"\nimport antilinear_lqr takes {ours / theirs:.2f} times as long as import scipy.linalg.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes and one round, in under a minute")
    quick = parser.parse_args().quick
    versions = (f"{name} {importlib.metadata.version(name)}" for name in ("numpy", "scipy", "control"))
    print(f"Python {sys.version.split()[0]}, {', '.join(versions)}, {os.cpu_count()} cores")

    # Each family's sizes, and the largest at which the peers that use the QZ algorithm still run.
    families = {
        "dense": ([4, 20, 100, 500, 1000, 2000], 500),
        "one input": ([100, 500], 100),
        "slow": ([100, 500], 100),
    }
    if quick:
        families = {"dense": ([4, 100], 100), "one input": ([100], 0), "slow": ([100], 0)}
    results = {}
    for family, (sizes, largest) in families.items():
        for n in sizes:
            peers = ["lqr + poles", *PEERS] if n <= largest else ["textbook"]
            results[family, n] = compete(["lqr", *peers, "product"], family, n, quick)
    report_designs(results)
    report_growth({n: best for (family, n), best in results.items() if family == "dense"})
    report_other_work(quick)
    print("Saved benchmark.png")


if __name__ == "__main__":
    main()
