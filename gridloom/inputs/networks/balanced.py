"""Single-phase elements as balanced ones, since the power flow has one phase."""

from gridloom.network.model import PandapowerNet


def balance(net: PandapowerNet) -> int:
    """Move asymmetric loads and generators to `load` and `sgen`, and count those in service."""
    import pandapower as pp

    count = 0
    for table, create in (
        ("asymmetric_load", pp.create_loads),
        ("asymmetric_sgen", pp.create_sgens),
    ):
        rows = net[table][net[table]["in_service"].astype(bool)]
        if len(rows):
            create(
                net,
                rows["bus"].to_numpy(),
                p_mw=rows[[f"p_{phase}_mw" for phase in "abc"]].sum(axis=1).to_numpy(),
                q_mvar=rows[[f"q_{phase}_mvar" for phase in "abc"]].sum(axis=1).to_numpy(),
                scaling=rows["scaling"].to_numpy(),
                name=rows["name"].to_numpy(),
            )
            net[table] = net[table].iloc[:0]
            count += len(rows)
    return count
