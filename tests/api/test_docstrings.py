"""Each public function documents its parameters, their units, its result and an example."""

import doctest
import inspect
import re
from typing import get_args, get_type_hints

import pytest

import stoichrisk as sr

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (sr, sr.plot)
    for name in module.__all__
}
FUNCTIONS = [name for name, thing in PUBLIC.items() if inspect.isfunction(thing)]
WITH_PARAMETERS = [*FUNCTIONS, "stoichrisk.ScenarioOptions"]
UNIT = r"\b(days|litres|seconds|mg|individuals|units?|probability|share|multiple)\b"


def section(thing, heading):
    """The text under a heading in NumPy's style."""
    parts = re.split(r"^(\w+)\n-+\n", inspect.getdoc(thing), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True)).get(heading, "")


@pytest.mark.parametrize("name", WITH_PARAMETERS)
def test_every_parameter_is_described_with_its_unit(name):
    thing = PUBLIC[name]
    entries = re.findall(r"^\**(\w+).*\n((?: .*\n)+)", section(thing, "Parameters"), re.MULTILINE)
    types = {key: hint for key, hint in get_type_hints(thing).items() if key != "return"}
    assert set(dict(entries)) == set(types)
    for parameter, text in entries:
        if "float" in str(types[parameter]) and parameter != "source":
            assert re.search(UNIT, text), parameter


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_result_is_described_and_its_class_is_exported(name):
    assert len(section(PUBLIC[name], "Returns").strip().splitlines()) > 1
    returned = get_type_hints(PUBLIC[name])["return"]
    for kind in get_args(returned) or [returned]:
        assert kind in PUBLIC.values() or not kind.__module__.startswith("stoichrisk")


@pytest.mark.filterwarnings("ignore::stoichrisk.StoichriskWarning")
@pytest.mark.parametrize("name", WITH_PARAMETERS)
@pytest.mark.slow
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = section(PUBLIC[name], "Examples")
    assert name.replace("stoichrisk", "sr") in text
    example = doctest.DocTestParser().get_doctest(text, {"sr": sr}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
