"""UGrid's V-cycle with learned smoothers: the quickest by far, on operators that a coarser grid can stand for."""

from typing import Any

from .base import Tools
from .grid_levels import OnGridLevels


class Learned(OnGridLevels):
    name = "learned cycle"

    def smoother(self, tools: Tools) -> tuple[Any, str | None]:
        model = tools.model("ugrid")
        return tools.smoother(model, self.precision), model.name
