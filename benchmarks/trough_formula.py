"""A table of docs/validation.md: the trough formula beside the simulated risk."""

import warnings

import stoichrisk as sr

CASES = [  # model, P in mg/L, litres
    ("knife_edge_full", 0.05, 1),
    ("knife_edge_full", 0.05, 4),
    ("knife_edge_full", 0.085, 4),
    ("knife_edge", 0.05, 0.4),
    ("knife_edge", 0.035, 0.4),
]

if __name__ == "__main__":
    warnings.simplefilter("ignore", sr.StoichriskWarning)
    print("| Model | `P` | Litres | Peak over trough | Simulated (95% interval) | Formula |")
    print("|---" * 6 + "|")
    for model, total, volume in CASES:
        options = {"parameters": {"P": total}, "analysis": {"attractors": False}}
        result = sr.run(model, volume=volume, replicates=10_000, seed=1, progress=False, **options)
        (point,) = result.points
        swing = point["attractor"]["max"]["y"] / point["attractor"]["min"]["y"]
        risk = "{risk:.3f} ({risk_low:.3f} to {risk_high:.3f}) | {risk_estimate:.3f}".format(
            **point
        )
        print(f"| `{model}` | {total} | {volume} | {swing:.2g} | {risk} |", flush=True)
