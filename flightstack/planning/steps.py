"""The steps of a mission, as its file and the Python API spell them.

Positions are in the world frame. Attitudes are yaw, then pitch, then roll, about forward-left-up
axes: positive pitch is nose down. A step starts and ends at rest unless `stop` is false.
"""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from flightstack.config.schema import Many, NonNegative, Number, Settings, Vector
from flightstack.planning.trajectory_file import TrajectoryFormat
from flightstack.reference.obstacles import Degrees, Gate

MAX_MISSION_SECONDS = 4 * 3600.0
MAX_SOLVED_SECONDS = 60.0  # between two stops, of what goes through the trajectory solver
MAX_STEPS = 10_000  # with the repeats written out
MAX_FLOWING_STEPS = 1000  # between two stops
MAX_REPEAT_DEPTH = 3
MAX_GATES = 100  # of one race

Duration = Annotated[float, Field(ge=0.01, le=MAX_MISSION_SECONDS)]  # s
Length = Annotated[float, Field(ge=0.05, le=1000.0)]  # m
Speed = Annotated[float, Field(ge=0.01, le=100.0)]  # m/s
Side = Literal["left", "right"]
LoopRadius = Annotated[float, Field(ge=0.1, le=20.0)]  # m


class _Step(Settings):
    label: Annotated[str, Field(min_length=1, max_length=60)] | None = None
    stop: bool = True  # false flows into the next step without coming to rest

    @field_validator("label")
    @classmethod
    def _be_a_name(cls, label: str | None) -> str | None:
        if label and (not label.isprintable() or "#" in label or label.strip().isdecimal()):
            raise ValueError("must be one line without '#', and not a number")
        if label and not label.strip():
            raise ValueError("is blank")
        return label and label.strip()


class Takeoff(_Step):
    do: Literal["takeoff"] = "takeoff"
    height: Length  # above the arena's floor
    speed: Speed = 1.5


class Hover(_Step):
    do: Literal["hover"] = "hover"
    duration: Duration


class Headed(_Step):
    """A step whose nose may follow its path, or face a point."""

    heading: Literal["keep", "path"] = "keep"
    face: Vector | None = None  # m, world

    @model_validator(mode="after")
    def _have_one_heading(self) -> Self:
        if self.heading == "path" and self.face is not None:
            raise ValueError('takes either heading = "path" or face, not both')
        return self

    @property
    def is_headed(self) -> bool:
        return self.heading == "path" or self.face is not None


class Goto(Headed):
    do: Literal["goto"] = "goto"
    position: Vector | None = None  # None stays in place
    yaw_deg: Degrees | None = None  # reached the short way round; None keeps the heading
    speed: Speed = 1.5

    @model_validator(mode="after")
    def _have_one_goal(self) -> Self:
        if self.position is None and self.yaw_deg is None and self.face is None:
            raise ValueError("needs a position, or yaw_deg or face to turn on the spot")
        if self.yaw_deg is not None and self.is_headed:
            raise ValueError("takes only one of yaw_deg, heading and face")
        return self


class Turn(_Step):
    """About the vertical, on the spot. A positive angle turns left."""

    do: Literal["turn"] = "turn"
    angle_deg: Number
    rate: Annotated[float, Field(ge=0.01, le=40.0)] | None = None  # rad/s, the peak


class Waypoints(Headed):
    do: Literal["waypoints"] = "waypoints"
    points: Annotated[Many[Vector], Field(min_length=1, max_length=1000)]
    speed: Speed = 1.5
    deviation: Annotated[float, Field(ge=0.01, le=1000.0)] = 0.15  # m, from the straight lines


class _Laps(Headed):
    radius: Length
    speed: Speed = 2.0  # the peak
    laps: Annotated[float, Field(ge=0.25, le=10_000.0)] = 1.0
    direction: Side = "left"


class Circle(_Laps):
    """Sets off along the heading and turns towards `direction`."""

    do: Literal["circle"] = "circle"


class FigureEight(_Laps):
    """Starts at the crossing and reaches `radius` ahead and behind."""

    do: Literal["figure_eight"] = "figure_eight"


class Flip(_Step):
    do: Literal["flip"] = "flip"
    direction: Literal["back", "front", "left", "right"]
    turns: Annotated[int, Field(ge=1, le=10)] = 1
    rate: Annotated[float, Field(ge=4.0, le=40.0)] | None = None  # rad/s, the peak


class PowerLoop(_Step):
    """Runs up along the heading, goes up and over while pitching back, and brakes."""

    do: Literal["power_loop"] = "power_loop"
    radius: LoopRadius


class BarrelRoll(_Step):
    """One turn of a corkscrew along the heading. `direction` is the side that drops first."""

    do: Literal["barrel_roll"] = "barrel_roll"
    direction: Side = "right"
    radius: LoopRadius = 0.5
    length: Annotated[float, Field(ge=0.0, le=100.0)] = 2.0  # m, along the heading


class _Pose(Settings):
    roll_deg: Degrees | None = None
    pitch_deg: Degrees | None = None
    yaw_deg: Degrees | None = None


class Keyframe(_Pose):
    """Without roll and pitch the tilt is the solver's choice. Angles count whole turns."""

    time: Annotated[float, Field(ge=0.05, le=MAX_SOLVED_SECONDS)]  # s, from the step's start
    position: Vector

    @property
    def has_tilt(self) -> bool:
        return self.roll_deg is not None or self.pitch_deg is not None


class Keyframes(_Step):
    do: Literal["keyframes"] = "keyframes"
    frames: Annotated[Many[Keyframe], Field(min_length=1, max_length=1000)]

    @field_validator("frames")
    @classmethod
    def _run_forwards_and_end_level(cls, frames: tuple[Keyframe, ...]) -> tuple[Keyframe, ...]:
        for number, (earlier, later) in enumerate(pairwise(frames), start=2):
            if later.time - earlier.time < 0.02:
                raise ValueError(
                    f"time must grow by 0.02 s or more, but frame {number} has {later.time:g} "
                    f"after {earlier.time:g}"
                )
        if any((angle or 0.0) % 360.0 for angle in (frames[-1].roll_deg, frames[-1].pitch_deg)):
            raise ValueError("the last frame must be level, because the vehicle stops there")
        return frames


class Setpoint(_Step, _Pose):
    """A pose that the MPC gets as it is: no plan, and no sight of it beforehand."""

    do: Literal["setpoint"] = "setpoint"
    position: Vector | None = None
    offset: Vector | None = None  # m, world axes, from where the last step ended
    duration: Duration = 2.0

    @model_validator(mode="after")
    def _have_one_position(self) -> Self:
        if (self.position is None) == (self.offset is None):
            raise ValueError("needs either position or offset")
        return self


class FollowTrajectory(Headed, TrajectoryFormat):
    """The file's path is scaled about the file's origin, and then shifted."""

    do: Literal["trajectory"] = "trajectory"
    file: Annotated[str, Field(min_length=1)]  # in a mission file, relative to that file
    scale: Annotated[float, Field(ge=1e-3, le=1e3)] = 1.0
    shift: Vector = (0.0, 0.0, 0.0)  # m, world
    relative: bool = False  # the path begins where the vehicle is, before `shift`
    slow: Annotated[float, Field(ge=0.01, le=1e3)] = 1.0  # 2 takes twice as long
    smoothing: Annotated[float, Field(ge=0.02, le=2.0)] = 0.08  # s as flown, a Gaussian's deviation


class Excite(_Step):
    """A hover shaken on every axis, for `flightstack identify`."""

    do: Literal["excite"] = "excite"
    duration: Annotated[float, Field(ge=3.0, le=600.0)]
    amplitude: Annotated[float, Field(ge=0.05, le=2.0)] = 1.0  # scales the whole motion


class Land(_Step):
    do: Literal["land"] = "land"


class Race(_Step):
    """The least time through the gates in order, to rest at `finish`."""

    do: Literal["race"] = "race"
    gates: Annotated[Many[Gate], Field(min_length=1, max_length=MAX_GATES)]
    finish: Vector
    gate_margin: NonNegative | None = None  # m, that the plan keeps inside each gate


class Repeat(_Step):
    """With `stop = false`, each round flows into the next, and the last into the next step."""

    do: Literal["repeat"] = "repeat"
    times: Annotated[int, Field(ge=1, le=MAX_STEPS)]
    steps: Annotated[Many["Entry"], Field(min_length=1, max_length=1000)]

    @model_validator(mode="before")
    @classmethod
    def _be_shallow(cls, data: Any) -> Any:
        level = [data]
        for _ in range(MAX_REPEAT_DEPTH + 1):
            inner = (each.get("steps") for each in level if isinstance(each, dict))
            level = [step for each in inner if isinstance(each, list | tuple) for step in each]
            if len(level) > MAX_STEPS:
                raise ValueError(f"holds more than the limit of {MAX_STEPS:,} steps")
        if level:
            raise ValueError(f"repeats are nested deeper than the limit of {MAX_REPEAT_DEPTH}")
        return data


Step = (
    Takeoff
    | Hover
    | Goto
    | Turn
    | Waypoints
    | Circle
    | FigureEight
    | Flip
    | PowerLoop
    | BarrelRoll
    | Keyframes
    | Setpoint
    | FollowTrajectory
    | Excite
    | Race
    | Land
)
Entry = Annotated[Step | Repeat, Field(discriminator="do")]  # of a list of steps
Repeat.model_rebuild()  # so that errors in its steps find their tables
