"""The list of models. A new one is a module with a ``MODEL``, and a line here."""

from collections.abc import Iterator, Mapping
from importlib import import_module

from engine.models.protocol import Model

_MODULES = {
    "direct": "direct",
    "eblup": "mixed.eblup",
    "seblup": "mixed.seblup",
    "npeblup": "mixed.npeblup",
    "gweblup": "mixed.gweblup",
    "mq": "mquantile.mq",
    "spatial-mq": "mquantile.spatial_mq",
    "spline-mq": "mquantile.spline_mq",
    "mqgwr": "mquantile.mqgwr",
    "mqgwr-li": "mquantile.mqgwr_li",
    "gp": "gp.model",
    "fh": "area_level.fh",
    "spatial-fh": "area_level.spatial_fh",
}
"""A global model stands before its local forms, and wins a tie with them."""


class _Registry(Mapping[str, Model]):
    """Imports a model when it is first asked for, since some need numba, which is slow to import."""

    def __getitem__(self, name: str) -> Model:
        return import_module(f"engine.models.{_MODULES[name]}").MODEL

    def __contains__(self, name: object) -> bool:
        return name in _MODULES

    def __iter__(self) -> Iterator[str]:
        return iter(_MODULES)

    def __len__(self) -> int:
        return len(_MODULES)


MODELS: Mapping[str, Model] = _Registry()
