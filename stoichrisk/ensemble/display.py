"""The names by which a scenario reaches ``model.markup``."""

from stoichrisk.model.markup import Html, Markup
from stoichrisk.model.markup import brief as brief

as_text, as_html = Markup().outline, Html().outline
