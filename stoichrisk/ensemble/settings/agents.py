"""Settings of the method ``agents``."""

from stoichrisk.ensemble.settings.section import Section


class AgentsSettings(Section):
    pass
