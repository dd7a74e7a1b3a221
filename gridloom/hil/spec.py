"""Scenario keys of real time and of remote devices."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from gridloom.scenario.fields import Duration, Efficiency, Positive, Spec


def _host(name: str) -> str:
    ipv6 = re.fullmatch(r"[0-9a-fA-F.]*(:[0-9a-fA-F.]*){2,7}(%\w+)?", name)
    if not ipv6 and not re.fullmatch(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?", name, re.ASCII):
        raise ValueError(f"must be a host's name or address, without a port, not {name!r}")
    return name


class RealTimeSpec(Spec):
    speed: Annotated[Positive, Field(ge=1e-3)] = 1.0
    on_overrun: Literal["count", "stop"] = "count"
    wait_for_plans: bool = False
    plan_step: Duration | None = None


class EndpointSpec(Spec):
    host: Annotated[str, AfterValidator(_host)] = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65535, strict=True)] = 502
    unit: Annotated[int, Field(ge=0, le=255, strict=True)] = 1
    timeout_s: Annotated[Positive, Field(le=60)] = 1.0
    register_map: str | None = None
    read_sign: Literal[1, -1] = 1

    @property
    def address(self) -> str:
        return f"{endpoint(self.host, self.port)}, unit {self.unit}"


class RemoteMeterSpec(EndpointSpec):
    includes_batteries: bool = False


class RemoteSpec(EndpointSpec):
    write_sign: Literal[1, -1] = 1
    control_model: Literal[704, 124] | None = None
    power_model: Literal[701, 714, 103, 160, 802] | None = None
    revert_after_s: Annotated[int, Field(ge=0, le=86400, strict=True)] = 60
    safe_state: Literal["idle", "release"] = "idle"
    read_only: bool = False
    response_s: Positive = 60.0
    power_tolerance: Annotated[Efficiency, Field(ge=0.001)] = 0.05
    soc_tolerance: Annotated[Efficiency, Field(ge=0.001)] = 0.05


def endpoint(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
