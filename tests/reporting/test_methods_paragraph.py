"""The methods paragraph says what the run did, and the bibliography has all that is cited."""

import re
from pathlib import Path

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

import stoichrisk as sr
from stoichrisk.ensemble.scenario.scenario import point_of
from stoichrisk.ensemble.scenario.settings import OptionSettings, Settings
from stoichrisk.reporting.bibliography import Reference, bibliography, cited_in
from stoichrisk.reporting.methods_paragraph import experiment
from stoichrisk.reporting.methods_paragraph.wording import Citations
from tests.command import stoichrisk

pytestmark = pytest.mark.filterwarnings("ignore::stoichrisk.StoichriskWarning")
ROOT = Path(__file__).parents[2]
SMALL = {"days": 10, "volume": 0.2, "replicates": 30, "seed": 77}
SMALL |= {"analysis": {"troughs": False, "attractors": False}}
CITATION = re.compile(r"\b([A-Z][^\W\d_]+)(?:'s)?(?: et al\.)?\s+\(?((?:19|20)\d\d)\b(?![-/.,]?\d)")
NO_AUTHORS = {"March", "April", "May", "In", "Excel"}


def described(model="knife_edge", **options):
    point = point_of(sr.scenario(model, **options), 0)
    return " ".join(experiment.sentences(point, Citations()))


def test_every_cited_work_is_in_the_bibliography():
    known = {
        (name.split()[-1], work.fields.get("year", "")[:4])
        for work in bibliography().values()
        for name in work.surnames
    }
    files = [*(ROOT / "stoichrisk").rglob("*.py"), *(ROOT / "stoichrisk/scenarios").glob("*.toml")]
    files += [*(ROOT / "docs").rglob("*.md"), ROOT / "README.md"]
    cited = {found for file in files for found in CITATION.findall(file.read_text("utf-8"))}
    assert len(cited) > 40
    assert {(name, year) for name, year in cited - known if name not in NO_AUTHORS} == set()


@pytest.mark.parametrize("name", sr.models().index)
def test_each_model_finds_its_sources(name):
    citation = sr.models(name).citation
    years = sorted(work.fields.get("year", "") for work in cited_in(citation))
    assert years == (sorted(re.findall(r"\((\d{4})\)", citation)) or [""])


def test_a_reference_has_only_what_is_known():
    works = bibliography()
    assert works["hu2011"].text == (
        "Hu, Y., Li, T. and Min, B. (2011). A weak second order tau-leaping method for chemical "
        "kinetic systems. Journal of Chemical Physics 135: 024113. doi:10.1063/1.3609119"
    )
    assert works["ku2022"].text.startswith("Ku et al. (2022). Sustainability 14: 9216.")
    assert "year" not in works["zimmermann"].bibtex and "(n.d.)" in works["zimmermann"].text
    assert all(work.bibtex.isascii() for work in works.values())


@seed(1)
@settings(max_examples=100, deadline=None, database=None)
@given(st.text(st.sampled_from('a@{}\\%$#&_~^"\n,=é')))
def test_any_text_stays_inside_its_field(text):
    _, line, end = Reference("key", "misc", (), {"note": f"x{text}"}).bibtex.splitlines()
    escapes = r"\\[&%$#_]|\\text[a-z]+\{\}|\{\\'e\}"
    rest = re.sub(escapes, "", line.removeprefix("  note = {").removesuffix("},"))
    assert end == "}" and not set(rest) & set("{}\\%$#&_~^")


def test_every_table_of_a_scenario_is_described_or_has_no_bearing():
    folder = Path(experiment.__file__).parent
    source = "".join(file.read_text("utf-8") for file in folder.glob("*.py"))
    no_bearing = {"format", "title", "output", "analysis", "data", "fit", "master", "splitting"}
    keys = {*Settings.model_fields, *OptionSettings.model_fields} - no_bearing
    assert {key for key in keys if not re.search(rf"[.\"]{key}\b", source)} == set()


def test_values_are_told_apart_by_their_origin():
    text = described("p_loading", parameters={"d": 0.3}, sweep={"K": [1, 2]})
    given, source, ours = (
        re.search(rf"{words}(.*?)\. [A-Z]", text)[1]
        for words in ("We set ", "source's values", "own choice")
    )
    assert given == "d = 0.3 1/day" and "theta = " in source and "rho = " in ours
    assert "rho" not in source and "K = " not in source and "K (1 and 2 mg C/L)" in text


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"initial": {"y": "30 individuals"}, "volume": 3}, "30 of y"),
        ({"mass": {"y": 0.025, "x": 0}}, "0.025 mg C for y. We kept x continuous"),
        ({"threshold": 3, "days": 40}, "3 or fewer individuals at any time within 40 days"),
        ({"patches": {"count": 4, "divided": True}}, "4 patches of 0.25 L each, without"),
        ({"patches": {"count": 3, "links": [[1, 3]], "dispersal": {"y": 0.1}}}, "as 1-3;"),
        ({"events": [{"every": 7, "kill": {"y": 0.2}}]}, "day 7, each individual of y was killed"),
        ({"events": [{"at": 4, "feed": {"x": 0.5}}]}, "On day 4, 0.5 mg C/L of x was added"),
        ({"noise": {"d": {"sd": 0.05, "correlation_time": 2}}}, "correlation time of 2 days."),
        ({"catastrophes": [{"pool": "y", "rate": 0.1, "share": 0.5}]}, "took 50% of y"),
        ({"forcing": {"K": {"kind": "step", "to": 2, "at": 9}}}, "to 2 mg C/L on day 9"),
        ({"forcing": {"K": {"kind": "ramp", "to": 2, "end": 9}}}, "between days 0 and 9"),
        ({"forcing": {"K": {"kind": "table", "times": [0, 5], "values": [1, 2]}}}, "of 2 values"),
        ({"options": {"respired_fraction": 0.6}}, "60% was respiration"),
        ({"options": {"temperature": {"rates": ["b", "d"]}}}, "scaled b and d by a Q10 law"),
        ({"uncertainty": {"d": {"distribution": "uniform", "low": 0.1, "high": 0.3}}}, "0.1 and"),
        ({"ensemble": {"demographic_noise": False}}, "no demographic stochasticity"),
    ],
)
def test_the_experiment_is_described(options, words):
    assert words in described(**options)


def test_a_delay_is_told_from_its_approximation():
    (name,) = (name for name in sr.models().index if sr.models(name).delay)
    assert "after a maturation delay" in described(name)
    staged = described(name, options={"stages": 4})
    assert "chain of 4 juvenile stages" in staged and "after a maturation delay" not in staged


@pytest.mark.parametrize(
    ("options", "keys"),
    [
        ({"method": "exact", "mass": {"x": 0}}, {"gillespie1977", "clopper1934", "blackman2021"}),
        ({"method": "leap", "bias": 0.3}, {"hu2011", "clopper1934", "blackman2021"}),
        ({"method": "master", "mass": {"x": 0.02}}, {"munsky2006"}),
    ],
)
def test_only_the_algorithms_that_ran_are_cited(options, keys):
    result = sr.run("knife_edge", **SMALL, **options)
    found = sr.methods(result)
    cited = set(re.findall(r"@\w+\{(\w+),", found.bibtex))
    assert cited == keys | {"peace2014", "yang2016", "stoichrisk"}
    assert len(found.references) == len(cited)
    assert ("seed 77" in found.text) == ("30 independent" in found.text) == (len(keys) > 1)
    if step := result.points[0].get("step"):
        assert f"The step was {step:g} day" in found.text


def test_a_users_citation_stays_text(tmp_path):
    model = (ROOT / "tests/model/files/sis.toml").read_text()
    path = tmp_path / "mine.toml"
    path.write_text("citation = 'Peace (2014) }, 50% <b>\\input{x}'\n" + model)
    sr.run(path, days=2, replicates=10, seed=1, out=tmp_path / "run")
    found = stoichrisk("methods", tmp_path / "run", "--json").json
    assert "50% <b>\\input{x}" in found["text"] and "peace2014" not in found["bibtex"]
    assert "\\input" not in found["bibtex"] and "50\\%" in found["bibtex"]
    assert stoichrisk("methods", tmp_path / "run", "--bibtex").out == found["bibtex"]
    assert "<b>" not in sr.methods(sr.load(tmp_path / "run"))._repr_markdown_()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("linked-jars", "0.48 L was divided into 2 patches of 0.24 L each, all linked"),
        ("semi-batch", "(0, 0.05, 0.1, 0.2, 0.4, 0.6 and 0.8)"),
        ("semi-batch", "from day 3.5, 5% of the medium"),
        ("seasonal-light", "an amplitude of 0.6 times"),
        ("seasonal-light", "We write x for the producer and y for the grazer."),
    ],
)
def test_a_sweep_is_not_described_by_its_control(name, words):
    point = experiment.typical_point(sr.scenario(name))
    assert words in " ".join(experiment.sentences(point, Citations()))


def test_an_event_that_does_nothing_is_not_counted_against_the_models_own():
    assert "of its own" not in described(events=[{"every": 7, "exchange": 0}])
