"""Scenario keys of real time and of remote devices."""

from gridloom.scenario.fields import Section


class RealTimeSpec(Section):
    pass


class RemoteSpec(Section):
    pass
