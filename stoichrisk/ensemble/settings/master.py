"""Settings of the method ``master``."""

from stoichrisk.ensemble.settings.section import Section


class MasterSettings(Section):
    pass
