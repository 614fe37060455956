"""Time `analyze` on generated networks of several shapes.

Usage: python benchmarks/structure.py [REACTIONS]
"""

import sys
import time

import numpy as np

import sbmlstoch as ss


def random_steps(reactions, species, sizes):
    """Random sides fill in under elimination, which is the hard case for the exact rank."""
    generator = np.random.default_rng(1)
    for _ in range(reactions):
        used, made = generator.choice(sizes, 2)
        names = [f"X{number}" for number in generator.choice(species, used + made, replace=False)]
        yield f"{' + '.join(names[:used])} -> {' + '.join(names[used:])}"


def ring(reactions):
    return (f"X{n} -> X{(n + 1) % reactions}" for n in range(reactions))


def cascade(reactions):
    """Each active kinase activates the next, which gives many overlapping conservation laws."""
    for n in range(1, reactions // 6 + 2):
        for enzyme, before, after in ((f"A{n - 1}", f"K{n}", f"A{n}"), (f"P{n}", f"A{n}", f"K{n}")):
            bound = f"{enzyme}_{before}"
            yield f"{enzyme} + {before} -> {bound}"
            yield f"{bound} -> {enzyme} + {before}"
            yield f"{bound} -> {enzyme} + {after}"


def transfers(reactions):
    """Carriers hand a group to each other, so short non-negative laws must be searched for."""
    generator = np.random.default_rng(1)
    for _ in range(reactions):
        giver, taker = generator.choice(reactions // 5, 2, replace=False)
        yield f"Full{giver} + Empty{taker} -> Empty{giver} + Full{taker}"


def main(reactions=5000):
    shapes = {
        "ring": ring(reactions),
        "kinase cascade": cascade(reactions),
        "group transfers": transfers(reactions),
        "random, 1 or 2 a side": random_steps(reactions, reactions // 2, [1, 2]),
        "random, 2 a side": random_steps(reactions, reactions // 2, [2]),
        "random, 2 a side, few species": random_steps(reactions, reactions // 10, [2]),
        "random, 2 a side, many species": random_steps(reactions, reactions, [2]),
    }
    print("| Network | Reactions | Species | Laws | Non-negative | Deficiency | CPU seconds |")
    print("|---|---|---|---|---|---|---|")
    for name, steps in shapes.items():
        model = ss.mass_action([f"{step}; 1" for step in list(steps)[:reactions]])
        start = time.process_time()
        structure = ss.analyze(model)
        seconds = time.process_time() - start
        laws = structure.conservation_laws
        plain = sum(min(law.coefficients.values()) > 0 for law in laws)
        sizes = reactions, len(structure.species), len(laws), plain, structure.deficiency
        print(f"| {name} | {' | '.join(f'{size:,}' for size in sizes)} | {seconds:.1f} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
