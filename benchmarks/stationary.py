"""Stationary distributions on large sets, each checked against a closed form."""

import time

import numpy as np
from scipy import stats

import sbmlstoch as ss


def gene_expression():
    model = ss.load("gene_expression").with_values({"k1": 20, "k2": 36, "k3": 1})
    return model, "M", stats.poisson(20)


def open_chain(species, mean):
    names = [f"X{index}" for index in range(species)]
    steps = [f"{a} -> {b}; 1" for a, b in zip(names, [*names[1:], "0"], strict=True)]
    return ss.mass_action([f"0 -> X0; {mean}", *steps], {}), names[-1], stats.poisson(mean)


def closed_ring(species, molecules):
    steps = [f"X{index} -> X{(index + 1) % species}; 1" for index in range(species)]
    return ss.mass_action(steps, {"X0": molecules}), "X0", stats.binom(molecules, 1 / species)


PROBLEMS = {
    "gene expression, 20 transcripts and 3,600 proteins": gene_expression,
    "birth and death, a million molecules": lambda: open_chain(1, 1_000_000),
    "closed ring of 4 species, 80 molecules": lambda: closed_ring(4, 80),
    "open chain of 3 species, 10 molecules each": lambda: open_chain(3, 10),
    "open chain of 3 species, 30 molecules each": lambda: open_chain(3, 30),
    "open chain of 5 species, 1 molecule each": lambda: open_chain(5, 1),
}


def main():
    for warm_up in (ss.load("telegraph"), closed_ring(6, 18)[0]):
        ss.solve_stationary(warm_up)
    print("| Problem | States | Method | Wall, s | CPU, s | Estimate | Error of a marginal |")
    print("|---|---|---|---|---|---|---|")
    for name, make in PROBLEMS.items():
        model, id, law = make()
        wall, cpu = time.perf_counter(), time.process_time()
        limit = ss.solve_stationary(model, tol=1e-8)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        marginal = limit.marginal(id)
        error = np.abs(marginal - law.pmf(np.arange(len(marginal)))).sum()
        estimate = "exact" if limit.exact else f"{limit.error_estimate:.0e}"
        print(
            f"| {name} | {len(limit.probabilities):,} | {limit.settings['method']} | {wall:.1f} "
            f"| {cpu:.1f} | {estimate} | {error + law.sf(len(marginal) - 1):.0e} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
