"""A network of transformers, each on its own tie-line from one meter."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from gridloom.inputs.networks.checks import NAMED_BUSES, empty_network
from gridloom.network.model import PandapowerNet

METER_BUS = "meter"
_LOW_VOLTAGE_KV = 0.4


class Transformer(NamedTuple):
    rating_kva: float
    no_load_loss_kw: float
    load_loss_kw: float
    """At the rated current."""
    short_circuit_pct: float
    tie_limit_kva: float
    tie_r_ohm: float
    tie_x_ohm: float


def tie_bus(name: str) -> str:
    return f"{name} HV"


def park_network(transformers: Mapping[str, Transformer], voltage_kv: float) -> PandapowerNet:
    """The bus on a transformer's low-voltage side has its name."""
    import pandapower as pp

    net = empty_network()
    net[NAMED_BUSES] = True
    meter = pp.create_bus(net, voltage_kv, name=METER_BUS)
    pp.create_ext_grid(net, meter)
    for name, unit in transformers.items():
        high = pp.create_bus(net, voltage_kv, name=tie_bus(name))
        low = pp.create_bus(net, _LOW_VOLTAGE_KV, name=name)
        pp.create_line_from_parameters(
            net,
            meter,
            high,
            length_km=1.0,
            r_ohm_per_km=unit.tie_r_ohm,
            x_ohm_per_km=unit.tie_x_ohm,
            c_nf_per_km=0.0,
            max_i_ka=unit.tie_limit_kva / (math.sqrt(3) * voltage_kv) / 1000,
            name=name,
        )
        pp.create_transformer_from_parameters(
            net,
            high,
            low,
            sn_mva=unit.rating_kva / 1000,
            vn_hv_kv=voltage_kv,
            vn_lv_kv=_LOW_VOLTAGE_KV,
            vkr_percent=100 * unit.load_loss_kw / unit.rating_kva,
            vk_percent=unit.short_circuit_pct,
            pfe_kw=unit.no_load_loss_kw,
            i0_percent=100 * unit.no_load_loss_kw / unit.rating_kva,
            name=name,
        )
    return net
