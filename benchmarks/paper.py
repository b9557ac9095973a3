"""The paper's experiment: two problem classes, ten instances each.

    python benchmarks/paper.py [--quick]

Both minima are 0, so f is the error. Solver time is the time outside the objective.
"""

import argparse
import importlib.util
from collections import defaultdict

import numpy as np
from harness import Outcome, machine, name_of, print_table, race, save_figure
from problems import hinge, log_penalty

import regmin

TARGET = 1e-8
METHODS = [regmin.arc1, regmin.arc2, regmin.arc3, regmin.arc4, regmin.arc, "BFGS", "L-BFGS-B"]


def curve(outcomes: list[Outcome], budget: int) -> np.ndarray:
    """Return the mean over instances of the best f after each evaluation."""
    padded = [np.pad(o.values, (0, budget - len(o.values)), "edge") for o in outcomes]
    return np.fmin.accumulate(padded, axis=1).mean(axis=0)


def report(name: str, runs: dict[str, list[Outcome]], budget: int) -> None:
    def microseconds(outcomes: list[Outcome]) -> float:
        return 1e6 * sum(o.solver_seconds for o in outcomes) / sum(len(o.values) for o in outcomes)

    rows, score = [], {}
    for method, outcomes in runs.items():
        counts = np.array([o.solved_at for o in outcomes])
        final, time = curve(outcomes, budget)[-1], microseconds(outcomes)
        score[method] = np.minimum(counts, budget).mean(), final
        mean = f"{counts.mean():.1f}" if np.isfinite(counts).all() else f"> {score[method][0]:.0f}"
        solved = f"{np.isfinite(counts).sum()}/{counts.size}"
        speed = f"{microseconds(runs['BFGS']) / time:.0f}"
        rows.append([method, solved, mean, f"{final:.1e}", f"{time:,.0f}", speed])
    print(f"\n{name}: to f <= {TARGET:g}, within {budget} evaluations\n")
    print_table(
        ["solver", "solved", "evaluations", "mean last f", "solver µs", "BFGS's / this"], rows
    )
    claims = {
        "ARC1 is worst": score["arc1"] > max(score[m] for m in ("arc2", "arc3", "arc4")),
        "ARC2 and ARC3 are alike (within 20%)": abs(np.log(score["arc2"][0] / score["arc3"][0]))
        < np.log(1.2),
        "both are ahead of ARC4": max(score["arc2"], score["arc3"]) < score["arc4"],
    }
    for claim, holds in claims.items():
        print(f"{claim}: {'holds' if holds else 'DOES NOT HOLD'}")


def draw(results: dict[str, dict[str, list[Outcome]]], budget: int) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4), layout="constrained")
    for panel, (name, runs) in zip(figure.subplots(1, 2), results.items(), strict=True):
        for method, outcomes in runs.items():
            style = "-" if method.startswith("arc") else ":"
            panel.loglog(
                np.arange(1, budget + 1),
                np.maximum(curve(outcomes, budget), TARGET),
                style,
                label=method,
            )
        panel.set(title=name, xlabel="evaluations", ylabel="mean objective error")
        panel.legend()
    save_figure(figure, "paper.png")


def main(quick: bool) -> None:
    count, budget = (2, 200) if quick else (10, 1000)
    sizes = {hinge: (1000, 50), log_penalty: (10, 100)} if quick else {hinge: (), log_penalty: ()}
    print(machine())
    results: dict[str, dict[str, list[Outcome]]] = defaultdict(lambda: defaultdict(list))
    for make, size in sizes.items():
        for seed in range(count):
            problem = make(seed, *size)
            print(f"{problem.name} {seed + 1}/{count}:", end="", flush=True)
            for method in METHODS:
                options = {"lipschitz": problem.lipschitz} if method is regmin.arc1 else {}
                outcome = race(problem, method, lambda x, f, g: f <= TARGET, budget, **options)
                results[problem.name][name_of(method)].append(outcome)
                print(f" {name_of(method)} {len(outcome.values)}", end="", flush=True)
            print()
    for name, runs in results.items():
        report(name, runs, budget)
    if importlib.util.find_spec("matplotlib"):
        draw(results, budget)
    else:
        print("Install matplotlib to draw the error curves.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small instances, in seconds")
    main(parser.parse_args().quick)
