"""The leap's bias at its default step, at random parameters, against a third of that step.

Each habitat is the smallest of a ladder in which the risk over 60 days is under 15%.
"""

import warnings

import numpy as np

import stoichrisk as sr

MODELS = ["lke", "knife_edge", "knife_edge_full", "p_loading", "wkl", "co2_closed", "khe"] * 2
VARIED = ("b", "r", "K", "d", "d_hat", "c", "P", "T", "T_P")
REPLICATES = 200_000


def point(scenario: sr.Scenario, **options: object) -> dict:
    return sr.run(scenario, progress=False, **options).points[0]


def main() -> None:
    warnings.simplefilter("ignore", sr.StoichriskWarning)
    random, catalogue, found = np.random.default_rng(1), sr.models(), []
    for model in MODELS:
        defaults = catalogue.loc[model, "defaults"]
        values = {n: defaults[n] * np.exp(random.normal(0, 0.2)) for n in VARIED if n in defaults}
        cell = float(random.choice([0, 2e-8, 1e-3]))
        fixed = {"days": 60, "method": "leap", "seed": 1, "analysis": {"attractors": False}}
        for volume in 0.15 * 1.35 ** np.arange(17):
            scenario = sr.scenario(
                model, parameters=values, volume=volume, mass={"x": cell}, **fixed
            )
            if (risk := point(scenario, replicates=800)["risk"]) < 0.15:
                break
        if not 0.01 < risk < 0.15:
            print(f"{model}: no volume of the ladder has a risk of 1% to 15%")
            continue
        coarse = point(scenario, replicates=REPLICATES, seed=2)
        fine = point(scenario, replicates=REPLICATES, seed=3, step=coarse["step"] / 3)
        bias = coarse["risk"] / fine["risk"] - 1
        error = np.hypot(coarse["risk_se"], fine["risk_se"]) / fine["risk"]
        found.append((bias, error))
        print(
            f"{model}, {volume:.2f} L, risk {fine['risk']:.3f}: {bias:+.1%} ± {error:.1%}",
            flush=True,
        )
    biases, errors = np.array(found).T
    seen, noise = (np.mean(values**2) ** 0.5 for values in (biases, errors))
    print(f"root mean square {seen:.1%}, against {noise:.1%} from sampling alone")


if __name__ == "__main__":
    main()
