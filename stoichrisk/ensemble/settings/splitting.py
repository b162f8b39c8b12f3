"""Settings of the method ``splitting``."""

from stoichrisk.ensemble.settings.section import Section


class SplittingSettings(Section):
    pass
