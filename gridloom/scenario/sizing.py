"""Scenario keys of a sizing study."""

from gridloom.scenario.fields import Section


class SizingSpec(Section):
    pass
