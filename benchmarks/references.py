"""The table in docs/validation.md: each sampling method on the reference risks."""

from cases import CASES, CELL, timed

if __name__ == "__main__":
    print("| Case | Model | Reference | `exact` | `leap` |\n|---|---|---|---|---|")
    for name, case in CASES.items():
        if case["risk"] < 1e-3:
            continue
        exact = timed(name, 10_000, method="exact", workers=2)
        leap = timed(name, 100_000, method="leap", workers=2)
        cells = [f"{case['risk']} ± {case['se']}" if case["se"] else case["risk"]]
        for found, allowance in ((exact, 0), (leap, 0.02)):
            miss = "" if found.meets(name, allowance) else " MISSES"
            cells.append(f"{found.risk:.5f} ± {found.error:.5f}{miss}")
        print(f"| `{name}` | `{case['model']}` | {' | '.join(map(str, cells))} |", flush=True)
    cells = timed("real", 500_000, method="leap", workers=2, mass={"x": CELL, "y": 0.01})
    print(f"real with counted cells: {cells.risk:.5f} ± {cells.error:.5f}")
