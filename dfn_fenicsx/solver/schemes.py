"""One-step time schemes. Every stage is the same kind of solve, u = h + tau du/dt."""

import math
import struct
from dataclasses import dataclass
from typing import Literal, get_args

#: A conductance is the current over the voltage. "held" holds the output that is `Holdable`.
type Control = Literal["current", "voltage", "power", "conductance", "held"]
CONTROLS: tuple[Control, ...] = get_args(Control.__value__)

#: The rows of a snapshot: a step's inner stage, its end, and the rate at its end.
INNER, END, RATE = range(3)
_JUMP_TIME = 1e-9
#: The numbers in a packed step.
STEP_WIDTH = 9
#: Those of them that derivatives go by: its size, its two set points and its two ambients.
TIMING_WIDTH = 5
_PACKING = struct.Struct(f"{STEP_WIDTH}d")


@dataclass(frozen=True, eq=False)
class Scheme:
    """A stiffly accurate, diagonally implicit Runge-Kutta method. Lengths are in steps.

    Rate 0 is the one that the step before ended with, and rate i that of stage i.
    """

    tau: float
    #: Where each stage lies.
    times: tuple[float, ...]
    #: For each stage, h = the step's first state + these weights times the rates so far.
    history: tuple[tuple[float, ...], ...]
    #: The weights of the rates in the estimate of the local error.
    error: tuple[float, ...]
    #: The power of the step size with which that estimate grows.
    error_order: int


_D, _W = 1 - math.sqrt(0.5), math.sqrt(2) / 4

#: Second order and L-stable; exact in charge for a current that is linear over the step. The
#: estimate is that of Hosea and Shampine, Appl. Numer. Math. 20, 21 (1996).
TR_BDF2 = Scheme(
    _D, (2 * _D, 1.0), ((_D,), (_W, _W)), ((4 * _W - 1) / 3, -1 / 3, 2 * _D / 3), error_order=3
)
#: The same qualities with a larger error, but it needs no rate 0. It follows each jump.
SDIRK2 = Scheme(_D, (_D, 1.0), ((0.0,), (0.0, 1 - _D)), (0.0, -_D, _D), error_order=2)
#: The paper's scheme, at fixed steps only. Over no time, it also finds the state after a jump.
BACKWARD_EULER = Scheme(1.0, (1.0,), ((0.0,),), (0.0, 0.0), error_order=2)
#: In the order by which checkpoints number them.
SCHEMES = (TR_BDF2, SDIRK2, BACKWARD_EULER)


@dataclass(frozen=True, slots=True)
class TimeStep:
    """All that defines a step, given the snapshot before it and the parameters."""

    scheme: Scheme
    size: float
    control: Control
    #: The set point at its start and its end.
    setpoints: tuple[float, float]
    #: How long ago the last inner stage was; 0 if the load has not been smooth since.
    lookback: float = 0.0
    is_jump: bool = False
    #: The ambient at its start and its end, in kelvin. 0 stands for the cell's own.
    ambients: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def jump(cls, control: Control, setpoint: float, ambient: float = 0.0) -> "TimeStep":
        """Potentials and currents take up a new load, in too little time for anything to move."""
        return cls(BACKWARD_EULER, _JUMP_TIME, control, (setpoint,) * 2, 0.0, True, (ambient,) * 2)

    @classmethod
    def unpacked(cls, packed: bytes) -> "TimeStep":
        scheme, control, is_jump, size, lookback, first, last, early, late = _PACKING.unpack(packed)
        kinds = SCHEMES[int(scheme)], CONTROLS[int(control)]
        return cls(kinds[0], size, kinds[1], (first, last), lookback, bool(is_jump), (early, late))

    @property
    def packed(self) -> bytes:
        """As C takes it, and as checkpoints store it."""
        kinds = SCHEMES.index(self.scheme), CONTROLS.index(self.control), self.is_jump
        return _PACKING.pack(*kinds, self.size, self.lookback, *self.setpoints, *self.ambients)

    @property
    def duration(self) -> float:
        return 0.0 if self.is_jump else self.size
