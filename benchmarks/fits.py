"""Logistic, softmax, squared-hinge and Poisson fits on scikit-learn's bundled data.

    python benchmarks/fits.py

Solved: f is within 1e-6, relatively, of the lowest value that any solver finds in a long run.
"""

from harness import machine, print_table, race, ratio, run
from problems import fits

import regmin

BUDGET = 20_000
METHODS = [regmin.arc, "BFGS", "L-BFGS-B"]


def main() -> None:
    print(machine())
    rows, counts, defaults, calls = [], [], [], []
    for problem in fits():
        target = min(race(problem, method, None, 3000).best for method in METHODS) * (1 + 1e-6)
        counts.append(
            [race(problem, m, lambda x, f, g, t=target: f <= t, BUDGET).solved_at for m in METHODS]
        )
        rows.append([problem.name, problem.x0.size, *(f"{count:.0f}" for count in counts[-1])])
        for table, jac in ((defaults, True), (calls, False)):
            if jac or problem.x0.size <= 100:
                outcomes = [run(problem, method, jac=jac) for method in METHODS]
                table.append([(len(o.values), o.best <= target) for o in outcomes])
    print_table(["problem", "n", "arc", "BFGS", "L-BFGS-B"], rows)

    raced = [[(count, count < float("inf")) for count in row] for row in counts]
    rows = []
    for label, table in (
        ("to 1e-6", raced),
        ("default options", defaults),
        ("default options, no jac, n <= 100", calls),
    ):
        ours, *peers = ([cell[0] for cell in column] for column in zip(*table, strict=True))
        solved = " : ".join(
            str(sum(cell[1] for cell in column)) for column in zip(*table, strict=True)
        )
        rows.append([label, len(table), solved, *(ratio(ours, peer) for peer in peers)])
    print_table(
        [
            "run",
            "problems",
            "within 1e-6, arc : BFGS : L-BFGS-B",
            "calls / BFGS",
            "calls / L-BFGS-B",
        ],
        rows,
    )


if __name__ == "__main__":
    main()
