"""Settings of the analyses that stand beside the risk."""

from stoichrisk.ensemble.settings.section import Section


class AnalysisSettings(Section):
    pass
