"""The plant's process picture, cleaned for the browser."""

from functools import lru_cache

from fastapi import APIRouter
from pydantic import Field

from ....core.problems import InputError
from ....core.tags import Tags
from ...console.picture import PICTURE_FILE, read_picture
from ..auth.access import Viewer
from ..deps import RuntimeDep
from ..schemas.base import Model

router = APIRouter(tags=["Plant"])


class PictureShape(Model):
    name: str
    """An SVG element."""
    attributes: dict[str, str]
    children: list["PictureShape | str"]


class ProcessPicture(Model):
    root: PictureShape | None = None
    """Null if the plant has no picture, or if it cannot be shown."""
    themed: bool = False
    """It is drawn in the console's own greys, so it also reads on a dark page."""
    tags: list[str] = Field(default_factory=list)
    """The plant's tags that it shows."""
    problem: str | None = None
    """Why it cannot be shown."""


@lru_cache(maxsize=1)
def _cleaned(data: bytes, tags: Tags) -> ProcessPicture:
    try:
        return ProcessPicture.model_validate(read_picture(data, tags))
    except InputError as error:
        return ProcessPicture(problem=str(error))


@router.get("/picture")
def get_picture(_: Viewer, runtime: RuntimeDep) -> ProcessPicture:
    """overview.svg, reduced to the drawing elements and attributes that the console allows."""
    plant = runtime.plant
    data = plant.files.get(PICTURE_FILE)
    return ProcessPicture() if data is None else _cleaned(data, plant.tags)
