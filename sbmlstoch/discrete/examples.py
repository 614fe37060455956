"""The bundled chains and Leslie models. In each matrix, column j says what becomes of class j."""

from typing import NamedTuple


class Example(NamedTuple):
    description: str
    states: tuple[str, ...]
    matrix: tuple[tuple[float, ...], ...]


CHAINS = {
    "forest": Example(
        "Which tree replaces which in a forest canopy (Horn 1975)",
        ("red oak", "hickory", "tulip tree", "red maple", "beech"),
        (
            (0.12, 0.14, 0.12, 0.12, 0.13),
            (0.12, 0.05, 0.08, 0.28, 0.27),
            (0.12, 0.10, 0.10, 0.05, 0.08),
            (0.42, 0.53, 0.32, 0.20, 0.19),
            (0.22, 0.18, 0.38, 0.35, 0.33),
        ),
    ),
    "squirrels": Example(
        "Whether red squirrels, grey ones, both or neither live in a patch of land",
        ("red", "grey", "both", "neither"),
        (
            (0.8797, 0.0382, 0.0527, 0.0008),
            (0.0212, 0.8002, 0.0041, 0.0143),
            (0.0981, 0.0273, 0.8802, 0.0527),
            (0.0010, 0.1343, 0.0630, 0.9322),
        ),
    ),
    "frogs": Example(
        "Frogs that move between four regions",
        ("region 1", "region 2", "region 3", "region 4"),
        (
            (0.42, 0.16, 0.19, 0.16),
            (0.07, 0.38, 0.24, 0.13),
            (0.34, 0.19, 0.51, 0.27),
            (0.17, 0.27, 0.06, 0.44),
        ),
    ),
}

LESLIE_MODELS = {
    "harvest": Example(
        "A growing population in four age classes, whose two oldest can be harvested",
        ("1", "2", "3", "4"),
        ((0, 1.5, 2.2, 3.4), (0.4, 0, 0, 0), (0, 0.7, 0, 0), (0, 0, 0.75, 0)),
    ),
    "birds": Example(
        "Birds in three age classes, of which the last stays, from a census of four years",
        ("1", "2", "3"),
        ((0, 0.81182, 2.0038), (0.35642, 0, 0), (0, 0.73389, 0.73389)),
    ),
}
