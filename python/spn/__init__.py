"""Stochastic Petri nets whose delays follow any distribution, solved with an error bar.

model = spn.load("pumps.spn")
result = model.solve(params={"spares": 2}, at=[100, 1000])
result.to_pandas()
"""

from ._errors import Diagnostic, ModelError, ModelWarning, ToleranceWarning
from ._model import Model, load, loads
from ._native import VERSION as __version__
from ._optimum import Optimum
from ._point import Point
from ._results import Result, Series, Sweep, SweepPoint, Uncertainty
from ._values import Expression

__all__ = [
    "Diagnostic",
    "Expression",
    "Model",
    "ModelError",
    "ModelWarning",
    "Optimum",
    "Point",
    "Result",
    "Series",
    "Sweep",
    "SweepPoint",
    "ToleranceWarning",
    "Uncertainty",
    "__version__",
    "load",
    "loads",
]
