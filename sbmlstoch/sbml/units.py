"""The units that Levels 1 and 2 build in, and that Level 3 leaves to each model to name."""

from sbmlstoch.model.components import Unit

BUILT_IN_UNITS = {
    "substance": Unit("mole"),
    "time": Unit("second"),
    "volume": Unit("litre"),
    "area": Unit("metre", 2.0),
    "length": Unit("metre"),
}
_RENAMED = {"liter": "litre", "meter": "metre", "celsius": "kelvin", "Celsius": "kelvin"}


def modern_name(units: str) -> str:
    """The name in Level 3 of a kind of unit."""
    return _RENAMED.get(units, units)
