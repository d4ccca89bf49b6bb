"""A `[loops.NAME]` section of plant.toml."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ..core.settings import Settings

Mode = Literal["off", "shadow", "manual", "auto"]
_Seconds = Annotated[float, Field(ge=0, le=3600)]


class LoopSettings(Settings):
    description: str = ""
    input: str
    setpoint: float | str
    """A number that the service keeps, or a tag to follow."""
    setpoint_min: float
    setpoint_max: float
    opening: Literal["raises", "lowers"] = "raises"
    """What opening the valve does to the input."""
    start_mode: Mode = "shadow"
    """The highest mode that the loop enters without an operator."""

    dead_zone: Annotated[float, Field(gt=0)]
    gain: float | str
    lag_s: float | str
    lead_s: float | str = 0.0
    """These three are numbers, or the names of schedule tables."""
    relay_level: Annotated[float, Field(gt=0)] = 1.0

    min_pulse_s: _Seconds = 0.5
    reversal_s: _Seconds = 1.0
    jog_s: Annotated[float, Field(gt=0, le=3600)] = 5.0
    grace_s: Annotated[float, Field(gt=0, le=3600)] = 5.0

    output: str | None = None
    raise_output: str | None = None
    lower_output: str | None = None
    heartbeat: str | None = None
    remote: str | None = None
    plc_output: str | None = None
    record_as: str | None = None
    position: str | None = None
    position_closed: float = 0.0
    position_open: float = 1.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.setpoint_min > self.setpoint_max:
            raise ValueError("setpoint_min is above setpoint_max")
        if not isinstance(self.setpoint, str) and not self.setpoint_min <= self.setpoint <= self.setpoint_max:
            raise ValueError("setpoint must lie between setpoint_min and setpoint_max")
        if (self.raise_output is None) != (self.lower_output is None):
            raise ValueError("give both raise_output and lower_output, or neither")
        if self.output is not None and self.raise_output is not None:
            raise ValueError("give either output, or raise_output and lower_output")
        if self.position_closed >= self.position_open:
            raise ValueError("position_open must be above position_closed")
        return self

    @property
    def written(self) -> dict[str, str]:
        """The tags that the loop would write, by their keys."""
        keys = ("output", "raise_output", "lower_output", "heartbeat")
        return {key: tag for key in keys if (tag := getattr(self, key)) is not None}
