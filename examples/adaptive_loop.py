"""The laboratory's loop on Aer: design at a guess, measure, estimate, and design again."""

from pathlib import Path

import numpy as np

import qcombopt

PROBLEM = Path(__file__).with_name("magnetometry.toml")
TRUTH = {"alpha": 2.5, "theta": 1.3, "phi": np.pi / 4}


def main() -> tuple[qcombopt.Estimate, float]:
    guess = {name: value + 0.2 for name, value in TRUTH.items()}
    for step, shots in enumerate([2_000, 20_000, 200_000], start=1):
        experiment = qcombopt.design(qcombopt.load_problem(PROBLEM, at=guess))
        # In a laboratory these counts come from the device.
        counts = qcombopt.sample(experiment, shots, at=TRUTH, seed=step)
        result = qcombopt.estimate(experiment, counts)
        guess = dict(result.values)
        error = shots * np.trace(result.covariance)
        print(f"Round {step}: {result}\n  error of one run: {error:.4f}")
    bound = qcombopt.solve(qcombopt.load_problem(PROBLEM, at=TRUTH), bound="nh").value
    print(f"Nagaoka-Hayashi bound at the true values: {bound:.4f}")
    return result, error / bound


if __name__ == "__main__":
    main()
