"""Recording signals."""

from blockflow import Block, Input


class Scope(Block):
    """Records and plots whatever is wired to it. A wire to any port name makes that port."""

    role = "scope"
    any_input = Input()
