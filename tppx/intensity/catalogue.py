"""The built-in families by name, and a working model made ready for a data set."""

import copy

from torch import nn

from tppx.data import Schema
from tppx.intensity.frailty import Frailty
from tppx.intensity.hawkes import Hawkes
from tppx.intensity.neural import Neural
from tppx.intensity.poisson import Poisson
from tppx.intensity.renewal import Renewal
from tppx.intensity.self_correcting import SelfCorrecting
from tppx.intensity.spline_family import SplineFamily
from tppx.training.rules import MODULE, one_of

FAMILIES: dict[str, type[nn.Module]] = {
    "frailty": Frailty,
    "poisson": Poisson,
    "hawkes": Hawkes,
    "renewal": Renewal,
    "self_correcting": SelfCorrecting,
    "neural": Neural,
}
FAMILY = one_of(*FAMILIES) | MODULE


def fresh(family: str | nn.Module) -> nn.Module:
    """The family of that name, or a copy of the module, which is itself left as it is."""
    return FAMILIES[family]() if isinstance(family, str) else copy.deepcopy(family).to("cpu")


def working_model(family: str | nn.Module, schema: Schema, n_basis: int | None = None) -> nn.Module:
    """A `fresh` module, sized for the data's marks and period if it asks to be."""
    module = fresh(family)
    if n_basis and isinstance(module, SplineFamily):
        module.n_basis = n_basis
    if callable(configure := getattr(module, "configure", None)):
        configure(schema)
    return module
