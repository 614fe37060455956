"""From a file, a name or a text to a `Model`."""

import os
from pathlib import Path

import libsbml

from sbmlstoch.errors import Error
from sbmlstoch.model.model import Model
from sbmlstoch.sbml.bundled import bundled_files
from sbmlstoch.sbml.reading import model_of


def load(source: str | os.PathLike[str]) -> Model:
    """Read a model from a path, the name of a bundled model, or SBML text."""
    if isinstance(source, str) and source.lstrip().startswith("<"):
        label, document = "", libsbml.readSBMLFromString(source.lstrip())
    else:
        label = os.fspath(source)
        path = Path(label) if Path(label).is_file() else bundled_files().get(label)
        if path is None:
            raise Error(f"{label}: there is no such file.")
        document = libsbml.readSBMLFromFile(str(path))
    if document.getModel() is None:
        raise Error(f"{label}: this is not an SBML model.")
    if document.isPackageEnabled("comp"):
        options = libsbml.ConversionProperties()
        options.addOption("flatten comp", True)
        options.addOption("performValidation", False)
        if document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
            raise Error(f"{label}: the hierarchical model cannot be flattened.")
    return model_of(document.getModel(), label)
