"""The network that a scenario names."""

from gridloom.inputs import network as networks
from gridloom.models.network import Network
from gridloom.scenario.sources import Sources
from gridloom.scenario.surroundings import GridSpec


def load_network(grid: GridSpec, sources: Sources) -> Network:
    if grid.lines is not None and grid.voltage_kv is not None:
        net = networks.read_lines(sources.file(grid.lines), grid.voltage_kv)
    else:
        net = networks.read_pandapower(sources.file(str(grid.pandapower)))
    if grid.slack_vm_pu is not None:
        net.ext_grid["vm_pu"] = grid.slack_vm_pu
    supplied = networks.supplied_buses(net)
    return Network(net, supplied, grid.vm_min_pu, grid.vm_max_pu, grid.solver == "pandapower")
