"""Opens an SBML text, and refuses by name whatever the importer would otherwise drop."""

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from stoichrisk.errors import InputError
from stoichrisk.model.formats.mathml import tag

_CORE = re.compile(r"\{http://www\.sbml\.org/sbml/level(2(/version\d)?|3/version\d/core)\}sbml")

_CHILDREN = {
    "sbml": {"model"},
    "model": {
        "listOfFunctionDefinitions",
        "listOfCompartments",
        "listOfSpecies",
        "listOfParameters",
        "listOfInitialAssignments",
        "listOfRules",
        "listOfReactions",
        "listOfEvents",
        "listOfConstraints",
    },
    "listOfFunctionDefinitions": {"functionDefinition"},
    "listOfCompartments": {"compartment"},
    "listOfSpecies": {"species"},
    "listOfParameters": {"parameter"},
    "listOfLocalParameters": {"localParameter"},
    "listOfInitialAssignments": {"initialAssignment"},
    "listOfRules": {"assignmentRule", "rateRule"},
    "listOfEvents": {"event"},
    "event": {"trigger", "delay", "priority", "listOfEventAssignments"},
    "listOfEventAssignments": {"eventAssignment"},
    "listOfReactions": {"reaction"},
    "reaction": {"listOfReactants", "listOfProducts", "kineticLaw"},
    "listOfReactants": {"speciesReference"},
    "listOfProducts": {"speciesReference"},
    "kineticLaw": {"listOfParameters", "listOfLocalParameters"},
}
_WITH_MATH = {"functionDefinition", "initialAssignment", "assignmentRule", "rateRule"}
_PARTS = ("kineticLaw", "trigger", "delay", "priority")  # named by the element that holds them
_WITH_MATH |= {*_PARTS, "eventAssignment"}
_WITHOUT_EFFECT = {
    "notes",
    "annotation",
    "listOfUnitDefinitions",
    "listOfModifiers",
    "listOfCompartmentTypes",
    "listOfSpeciesTypes",
}


def is_set(element: Element, attribute: str, default: str = "false") -> bool:
    return element.get(attribute, default).strip() in ("true", "1")


def label(element: Element) -> str:
    names = (element.get(key) for key in ("id", "variable", "symbol", "species"))
    name = next(filter(None, names), None)
    return f"<{tag(element):.40}>" + (f" {name!r:.60}" if name else "")


def model_element(text: str) -> Element:
    """The <model>, holding only elements that the importer reads, and without namespaces."""
    if re.search(r"<!(DOCTYPE|ENTITY)", text):
        raise InputError("SBML with a DOCTYPE or an ENTITY declaration is not supported.")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"it is not well-formed XML: {error}.") from None
    if not _CORE.fullmatch(root.tag):
        raise InputError(f"it is not SBML level 2 or 3: its root is <{root.tag:.100}>.")
    optional = set()
    for key in root.attrib:
        if key.endswith("}required"):
            if is_set(root, key):
                package = key.removesuffix("}required").split("/")[-2:][0]
                raise InputError(f"the SBML package {package!r:.60} is not supported.")
            optional.add(key.removesuffix("required"))
    _prune(root, root.tag.removesuffix("sbml"), tuple(optional), "the document")
    if not len(root):
        raise InputError("the SBML document has no <model>.")
    return root[0]


def _prune(element: Element, core: str, optional: tuple[str, ...], place: str) -> None:
    """Remove what has no effect on the mathematics. A package declares so by being optional."""
    kind = element.tag = tag(element)
    place = place if kind.startswith(("listOf", *_PARTS)) else label(element)
    if "conversionFactor" in element.attrib:
        raise InputError(f"{place}: conversionFactor is not supported.")
    if is_set(element, "fast"):
        raise InputError(f"{place}: fast reactions are not supported.")
    seen = set()
    for child in list(element):
        name = tag(child)
        if name in _WITHOUT_EFFECT or child.tag.startswith(optional):
            element.remove(child)
        elif name in seen and not kind.startswith("listOf"):
            raise InputError(f"{place} has <{name}> twice.")
        elif name == "math" and kind in _WITH_MATH:
            child.tag = name
        elif child.tag == core + name and name in _CHILDREN.get(kind, ()):
            _prune(child, core, optional, place)
        else:
            raise InputError(f"{label(child)} in {place} is not supported.")
        seen.add(name)
    if kind in _WITH_MATH and "math" not in seen:
        raise InputError(f"{place} has no <math>.")
