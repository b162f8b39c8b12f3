"""What a run did, as a paragraph for a paper, with its references."""

from typing import Any

from stoichrisk.ensemble.storage.results import Result
from stoichrisk.model.markup import Displayed, Markup
from stoichrisk.reporting.bibliography import Reference
from stoichrisk.reporting.methods_paragraph import estimation, experiment
from stoichrisk.reporting.methods_paragraph.wording import Citations


class Methods(Displayed):
    """The methods of a run, in words.

    Attributes
    ----------
    text : str
        One paragraph: the model, its values, the experiment, and how the risk was estimated.
    references : list of str
        The works that it cites, in alphabetical order.
    bibtex : str
        The same, as the text of a ``.bib`` file.

    Examples
    --------
    >>> import stoichrisk as sr
    >>> found = sr.methods(sr.run("lke", days=20, replicates=100, seed=7))
    >>> "Loladze" in found.text, "@article{loladze2000," in found.bibtex
    (True, True)
    """

    def __init__(self, result: Result) -> None:
        point, cite = experiment.typical_point(result.scenario), Citations()
        sentences = [*experiment.sentences(point, cite), *estimation.sentences(result, point, cite)]
        self.text = Markup().text(" ".join(sentences))
        release = {"title": "stoichrisk", "note": f"Version {result.versions['stoichrisk']}"}
        works = [*cite.works.values(), Reference("stoichrisk", "misc", (), release)]
        works.sort(key=lambda work: work.text.lower())
        self.references = [Markup().text(work.text) for work in works]
        self.bibtex = "\n".join(work.bibtex for work in works)

    def to_json(self) -> dict[str, Any]:
        return {"text": self.text, "references": self.references, "bibtex": self.bibtex}

    def _blocks(self, markup: Markup) -> list[str]:
        references = [markup.heading("References"), markup.bullets(self.references)]
        return [markup.text(self.text), *references]
