"""A V-cycle that solves whole rows and columns, for coupling that runs one way, which no 3×3 kernel can smooth."""

from typing import Any

from .base import Tools
from .grid_levels import OnGridLevels


class Lines(OnGridLevels):
    name = "line-relaxation cycle"
    on_host = True

    def smoother(self, tools: Tools) -> tuple[Any, str | None]:
        return self.backend(tools).lines(), None
