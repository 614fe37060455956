"""A plain NumPy/SciPy finite state projection: the independent reference and speed baseline.

Run it to time the workloads of master.json, or those named, at a tolerance of 1e-6.
A problem is (x0, jumps, rates): rates(states) gives one column of propensities per jump.
"""

import json
import sys
import time
from pathlib import Path

import libsbml
import numpy as np
import scipy.sparse as sp
from scipy.stats import poisson


def generator(keys, states, shifts, rates):
    """Sub-generator on the sorted keys (columns lose what leaves) and the jumps that leave."""
    a, n = rates(states), len(keys)
    targets = keys[:, None] + shifts
    row = np.minimum(np.searchsorted(keys, targets), n - 1)
    inside = (keys[row] == targets) & (a > 0)
    matrix = sp.csr_matrix((a[inside], (row[inside], np.nonzero(inside)[0])), shape=(n, n))
    return matrix - sp.diags(a.sum(1)), a, targets, ~inside & (a > 0)


def uniformize(q, p, h):
    rate = -q.diagonal().min() + 1e-300
    step = (sp.identity(len(p)) + q / rate).tocsr()
    weights = poisson.pmf(np.arange(int(poisson.isf(1e-15, rate * h)) + 2), rate * h)
    out = weights[0] * p
    for w in weights[1:]:
        p = step @ p
        if w > 1e-20:
            out += w * p
    return out


def solve(x0, jumps, rates, bits, t_end, tol, steps=50, seen=None):
    """Return (states, p) at t_end with 1 - p.sum() <= tol. `seen` collects each step's keys."""
    offsets = np.cumsum([0, *bits[:-1]])
    shifts = np.array(jumps) @ (1 << offsets)

    def decode(k):
        return ((k[:, None] >> offsets) & ((1 << np.array(bits)) - 1)).astype(float)

    keys, p, budget = np.array([np.array(x0) @ (1 << offsets)]), np.ones(1), tol / steps
    for _ in range(steps):
        layers = 2
        while True:
            q, a, targets, outside = generator(keys, decode(keys), shifts, rates)
            new = uniformize(q, p, t_end / steps)
            if p.sum() - new.sum() <= budget / 2:
                break
            flux = np.where(
                outside, a * np.maximum(new, uniformize(q, p, t_end / steps / 8))[:, None], 0
            )
            frontier = grown = np.unique(targets[flux > flux.max() * 1e-4])
            for _ in range(layers):
                frontier = np.setdiff1d(
                    (frontier[:, None] + shifts)[rates(decode(frontier)) > 0],
                    np.union1d(keys, grown),
                )
                grown = np.union1d(grown, frontier)
            grown = np.union1d(keys, grown)
            wider = np.zeros(len(grown))
            wider[np.searchsorted(grown, keys)] = p
            keys, p, layers = grown, wider, min(layers + 1, 6)
        if seen is not None:
            seen.append(keys)
        order = np.argsort(new)
        keep = np.sort(order[np.cumsum(new[order]) > budget * 1e-4])
        keys, p = keys[keep], new[keep]
    return decode(keys), p


def read_problem(path):
    """Enough of SBML for the workloads beside this file."""
    document = libsbml.readSBML(str(path))
    model = document.getModel()
    x0 = {s.getId(): int(s.getInitialAmount()) for s in model.getListOfSpecies()}
    constants = {p.getId(): p.getValue() for p in model.getListOfParameters()}

    def count(side, s):
        return int(sum(r.getStoichiometry() for r in side if r.getSpecies() == s))

    reactions = list(model.getListOfReactions())
    jumps = [
        [count(r.getListOfProducts(), s) - count(r.getListOfReactants(), s) for s in x0]
        for r in reactions
    ]
    laws = [
        libsbml.formulaToL3String(r.getKineticLaw().getMath()).replace("^", "**") for r in reactions
    ]
    code = compile(f"[{', '.join(laws)}]", str(path), "eval")

    def rates(x):
        values = constants | dict(zip(x0, x.T, strict=True))
        return np.column_stack([np.broadcast_to(a, len(x)) for a in eval(code, values)])

    return list(x0.values()), jumps, rates


def seconds(record):
    problem, start = (
        read_problem(Path(__file__).with_name(f"{record['name']}.xml")),
        time.perf_counter(),
    )
    solve(*problem, record["bits"], record["t_end"], 1e-6, steps=20)
    return time.perf_counter() - start


if __name__ == "__main__":
    for record in json.loads(Path(__file__).with_name("master.json").read_text()):
        if record["name"] in (sys.argv[1:] or [record["name"]]):
            print(f"{record['name']}: {seconds(record):.2f} s")
