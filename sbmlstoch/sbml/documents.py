"""libSBML's document for a text, and which of its complaints stop a load."""

import difflib
import re
from collections.abc import Iterator
from typing import Any

import libsbml

from sbmlstoch.errors import Error
from sbmlstoch.sbml.screening import Screened

Document = Any  # a libsbml.SBMLDocument
Complaint = Any  # a libsbml.SBMLError

_REFUSED_PACKAGES = {
    "qual": "logical models",
    "multi": "rule-based species",
    "spatial": "spatial models",
    "distrib": "draws from distributions",
    "arrays": "arrays",
    "dyn": "dynamic structures",
}
_HARMLESS_PACKAGES = {"layout", "render", "groups", "fbc", "req"}
_HARMLESS_CATEGORIES = {
    libsbml.LIBSBML_CAT_UNITS_CONSISTENCY,
    libsbml.LIBSBML_CAT_SBO_CONSISTENCY,
    libsbml.LIBSBML_CAT_MODELING_PRACTICE,
}
_HARMLESS_RULES = {
    *(10307, 10308, 10309, 10311, 10312, 10313),  # metaids, SBO terms, names and the ids of units
    *range(10400, 10900),  # annotations, units, SBO terms and notes
    *range(20401, 20414),  # definitions of units
    *range(21002, 21007),  # the message of a constraint
    *range(99401, 99408),  # RDF
    *(20202, 21102, 21122, 21205),  # the order of elements
    *(20203, 21103, 21123, 21203),  # empty lists
    20421,  # a unit without its exponent, scale or multiplier
}
_HARMLESS_WORDS = re.compile(
    r"The L3 package '|Package (layout|render|groups|fbc)|must not be an empty string"
    r"|attribute '(constant|fast|reversible)' is missing|[Oo]nly one <(notes|annotation)>"
    r"|multiple <(notes|annotation)>|ordering of <annotation>|cannot be empty"
)
# The early levels have one rule, that of the schema, for most faults.
_DESCRIPTIVE = re.compile(
    r"<(notes|annotation|message)>|XHTML|sboTerm|metaid|[Ii]ncorrect ordering"
)
_UNKNOWN_ATTRIBUTE = re.compile(r"Attribute '([^']*)' is not part of")
_MATHEMATICAL_ATTRIBUTES = """value size volume amount concentration initialamount stoichiometry
    initialconcentration denominator hasonlysubstanceunits boundarycondition constant reversible
    fast conversionfactor initialvalue persistent usevaluesfromtriggertime formula substanceunits"""


def document_of(xml: Screened) -> Document:
    refuse_packages(xml.packages)
    document = libsbml.readSBMLFromString(xml.text)
    check_document(document, xml.text)
    return document


def refuse_packages(packages: dict[str, bool]) -> None:
    for name, required in packages.items():
        if name in _REFUSED_PACKAGES or (required and name not in {"comp", *_HARMLESS_PACKAGES}):
            purpose = f" ({_REFUSED_PACKAGES[name]})" if name in _REFUSED_PACKAGES else ""
            raise Error(
                f"it uses the SBML package {name!r}{purpose}, which changes the mathematics and "
                "is not supported. Export the model as core SBML, or use a tool for that package."
            )


def check_document(document: Document, text: str) -> None:
    """Raise the first error in libSBML's log that may touch the mathematics."""
    for complaint in errors_in(document):
        if not _is_harmless(complaint, text):
            line = _line_of(complaint, text)
            raise Error((f"line {line}: " if line else "") + wording_of(complaint))
    if document.getModel() is None:
        raise Error("it is SBML, but it holds no <model>.")


def errors_in(document: Document) -> Iterator[Complaint]:
    complaints = map(document.getError, range(document.getNumErrors()))
    return (c for c in complaints if c.getSeverity() >= libsbml.LIBSBML_SEV_ERROR)


def wording_of(complaint: Complaint) -> str:
    """What is particular to this complaint. libSBML puts the whole rule and its reference first."""
    lines = [line.strip() for line in complaint.getMessage().strip().splitlines()] or [""]
    detail = lines[-1] if not lines[-1].startswith("Reference:") else complaint.getShortMessage()
    detail = detail.rpartition("may appear in an SBML document. ")[2]
    if complaint.getErrorId() == libsbml.XMLAttributeTypeMismatch:
        detail = detail.partition(".  ")[0]
    return f"{detail:.400}".rstrip(". ") + f" (SBML rule {complaint.getErrorId()})."


def _line_of(complaint: Complaint, text: str) -> int:
    """For an unknown element, libSBML gives the line of the one around it."""
    line: int = complaint.getLine()
    if line and (element := re.search(r"Element '([^']*)' is not part", complaint.getMessage())):
        before, found, _ = text.split("\n", line - 1)[-1].partition(f"<{element[1]}")
        return line + before.count("\n") if found else line
    return line


def _is_harmless(complaint: Complaint, text: str) -> bool:
    message = complaint.getMessage()
    if attribute := _UNKNOWN_ATTRIBUTE.search(message):
        return _is_harmless_attribute(attribute[1], text)
    if complaint.getErrorId() == libsbml.NotSchemaConformant and _DESCRIPTIVE.search(message):
        return True
    return (
        complaint.getErrorId() in _HARMLESS_RULES
        or complaint.getCategory() in _HARMLESS_CATEGORIES
        or complaint.getPackage() in _HARMLESS_PACKAGES
        or bool(_HARMLESS_WORDS.search(message))
    )


def _is_harmless_attribute(name: str, text: str) -> bool:
    """An unknown attribute is passed over, unless it looks like one that was meant to count."""
    if name == "fast":
        return not re.search(r"""\sfast\s*=\s*["']\s*(true|1)""", text)
    alike = difflib.get_close_matches(name.lower(), _MATHEMATICAL_ATTRIBUTES.split(), cutoff=0.8)
    return ":" in name or not alike
