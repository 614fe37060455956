"""The models that come with the package."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# A wheel has them inside the package, and a checkout beside it.
_FOLDER = (_PACKAGE if (_PACKAGE / "models_sbml").is_dir() else _PACKAGE.parent) / "models_sbml"


def bundled_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FOLDER.glob("*.xml"))}
