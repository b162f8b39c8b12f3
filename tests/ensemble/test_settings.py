"""Every setting has a description, from which the manual's table of keys is made."""

import pytest

import stoichrisk as sr
from stoichrisk.analysis import keywords as options
from stoichrisk.model.validation import Section
from tools.reference import descriptions


@pytest.mark.parametrize("section", Section.__subclasses__(), ids=lambda kind: kind.__name__)
def test_every_setting_and_option_is_described(section):
    assert set(descriptions(section)) == set(section.model_fields)


def test_an_option_is_refused_in_the_words_of_a_setting():
    with pytest.raises(sr.InputError, match=r"^risk = 5 is not allowed: it must lie between"):
        options.ViableOptions.checked(risk=5, max_volume=1)
    with pytest.raises(sr.InputError, match=r"^max_volume = '1' is not allowed: it must be a num"):
        options.ViableOptions.checked(risk=0.1, max_volume="1")
