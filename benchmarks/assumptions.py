"""A table of docs/validation.md: one risk under other assumptions about individuals."""

import stoichrisk as sr

CHANGES = {
    "The defaults": {},
    "Grazers of 0.02 mg C": {"mass": {"y": 0.02}},
    "Grazers of 0.005 mg C": {"mass": {"y": 0.005}},
    "A continuous producer": {"mass": {"x": 0}},
    "Cells of 1e-5 mg C": {"mass": {"x": 1e-5}},
    "Three quarters of the loss is respiration": {"options": {"respired_fraction": 0.75}},
    "Lost at 5 individuals": {"threshold": 5},
    "A start on the cycle, at a random phase": {"start": {"on": "attractor"}},
    "The diffusion approximation": {"method": "langevin"},
}

if __name__ == "__main__":
    print("| Assumption | Risk | 95% interval |\n|---|---|---|")
    for label, change in CHANGES.items():
        options = {"volume": 4, "method": "leap", "replicates": 40_000, "seed": 1, **change}
        (point,) = sr.run("knife_edge_full", progress=False, **options).points
        low, high = point["risk_low"], point["risk_high"]
        print(f"| {label} | {point['risk']:.3g} | {low:.3g} to {high:.3g} |", flush=True)
