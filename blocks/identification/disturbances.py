"""The port of a learned model whose last inputs are measured disturbances."""

from blockflow import Input, InputError, Site

D_PORT = Input("d", "The measured disturbances, where the model has any.", optional=True, forecast="if known")


def check_wiring(site: Site, kind: str, count: int, remedy: str) -> None:
    """The port d must be wired exactly if the model has disturbances. The remedy is for a model that lacks them."""
    if count and not site.wired("d"):
        name = site.name.rpartition("/")[2]
        raise InputError(f"{site.name} ({kind}) needs its model's disturbances. Add `- SOURCE -> {name}.d`.")
    if site.wired("d") and not count:
        raise InputError(f"{site.name} ({kind}) has a wire to d, but its model has no disturbances. {remedy}")
