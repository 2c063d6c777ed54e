"""The models that a solver can use: the shipped ones, and those in a folder."""

from os import PathLike
from pathlib import Path

from ugrid_protocol import InvalidProblem, ModelInfo, Problem, UGridError

from .files import SUFFIX, BadModelFile, Model, load_model

SHIPPED = Path(__file__).parent / "weights"
# The architectures for connected levels, which are also the names of their shipped models: for graphs, and for grids.
MEDIA, VOLUME = FOR_ANY_EQUATION = "ugrid-media", "ugrid-volume"


def default_name(architecture: str, equation: str) -> str:
    return architecture if architecture in FOR_ANY_EQUATION else f"{architecture}-{equation.replace('_', '-')}"


class Registry:
    """A bad file is left out and noted in `refused`; a request for it gets the reason."""

    def __init__(self, folder: str | PathLike[str] | None = None) -> None:
        self._models = {path.stem: load_model(path) for path in sorted(SHIPPED.glob(f"*{SUFFIX}"))}
        self._shipped = set(self._models)
        self.refused: dict[str, str] = {}
        if folder is None:
            return
        if not Path(folder).is_dir():
            raise UGridError(f"The model folder {folder} does not exist. Create it, or correct the path.")
        for path in sorted(Path(folder).glob(f"*{SUFFIX}")):
            try:
                if path.stem in self._shipped:
                    raise BadModelFile(path, "has the name of a shipped model", "Rename it.")
                self.add(load_model(path))
            except BadModelFile as error:
                self.refused[path.stem] = str(error).replace(str(path), path.name)

    def add(self, model: Model) -> None:
        self._models[model.name] = model

    def infos(self) -> list[ModelInfo]:
        return [model.info(default=name in self._shipped) for name, model in self._models.items()]

    def default(self, architecture: str, equation: str) -> Model:
        return self._models[default_name(architecture, equation)]

    def for_levels(self, architecture: str, chosen: Model, equation: str) -> Model:
        """The chosen model if it has this architecture, else the shipped one."""
        return chosen if chosen.architecture == architecture else self.default(architecture, equation)

    def choose(self, problem: Problem) -> Model:
        """The model that a problem names, or the shipped one for its method and equation."""
        wanted = ("ugrid-paper" if problem.method == "ugrid-paper" else "ugrid", problem.equation)
        if problem.model is None:
            return self.default(*wanted)
        if problem.method == "direct":
            raise InvalidProblem("model", "the direct method uses no model", "Leave it out.")
        suitable = [
            name
            for name, model in self._models.items()
            if (model.architecture, model.equation) == wanted
            or (model.architecture in FOR_ANY_EQUATION and wanted[0] == "ugrid")
        ]
        if problem.model in suitable:
            return self._models[problem.model]
        if other := self._models.get(problem.model):
            cause = f"'{other.name}' is for method {other.architecture} on {other.equation}"
        elif problem.model in self.refused:
            raise InvalidProblem("model", self.refused[problem.model].rstrip("."), "Then restart the worker.")
        else:
            cause = f"no model is called '{problem.model}'"
        raise InvalidProblem("model", cause, f"Leave it out, or use one of: {', '.join(suitable)}.")
