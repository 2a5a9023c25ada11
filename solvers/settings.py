"""The choices of solver, as small objects. Importing them loads nothing heavy."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import ClassVar, Literal

type Backend = Literal["fused", "petsc"]
SPACES = ("CR", "P1", "P2", "DG1")
FIXED_SUBCYCLES = 100


def _require(settings: object, name: str, holds: bool, expected: str) -> None:
    if not holds:
        value = getattr(settings, name)
        raise ValueError(f"{type(settings).__name__}: {name} must be {expected}, not {value!r}")


def _require_count(settings: object, name: str) -> None:
    value = getattr(settings, name)
    _require(settings, name, isinstance(value, Integral) and int(value) >= 1, "a whole number from 1")


def _require_choice(settings: object, name: str, *choices: str | None) -> None:
    _require(settings, name, getattr(settings, name) in choices, " or ".join(map(repr, choices)))


@dataclass(frozen=True, kw_only=True)
class Subcycled:
    """What the explicit solvers share. `backend=None` takes "fused" where it applies."""

    name: ClassVar[str]
    spaces: ClassVar[tuple[str, ...]] = SPACES
    subcycles: int | None = FIXED_SUBCYCLES
    backend: Backend | None = None

    def __post_init__(self) -> None:
        if self.subcycles is None and not self.adaptive:
            object.__setattr__(self, "subcycles", FIXED_SUBCYCLES)
        if self.subcycles is not None:
            _require_count(self, "subcycles")
        _require_choice(self, "backend", None, "fused", "petsc")

    @property
    def adaptive(self) -> bool:
        return False


@dataclass(frozen=True, kw_only=True)
class MEVP(Subcycled):
    """The modified EVP iteration, whose fixed point is the backward-Euler VP solution.

    `relaxation` is "adaptive", "local", or a number for α = β. An adaptive step runs until its
    velocity has the relative `accuracy`, unless it is given a number of `subcycles`. The others take
    100 by default. With a `tolerance`, a step runs until the relative VP residual meets that, and
    `subcycles` is a cap. A step that reaches its cap stops the run only if `allow_unconverged` is off.
    """

    name = "mevp"
    subcycles: int | None = None
    relaxation: float | Literal["adaptive", "local"] = "adaptive"
    accuracy: float = 1e-3
    tolerance: float | None = None
    allow_unconverged: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        fixed = isinstance(self.relaxation, Real) and 1 <= float(self.relaxation) < math.inf
        named = self.relaxation in ("adaptive", "local")
        _require(self, "relaxation", fixed or named, "'adaptive', 'local' or at least 1")
        _require(self, "accuracy", isinstance(self.accuracy, Real) and 0 < self.accuracy < 1, "in (0, 1)")
        _require(self, "tolerance", self.tolerance is None or 0 < self.tolerance < 1, "in (0, 1)")

    @property
    def adaptive(self) -> bool:
        return self.relaxation == "adaptive"


@dataclass(frozen=True, kw_only=True)
class EVP(Subcycled):
    """The elastic-viscous-plastic model in real time, with T = `damping_time` seconds."""

    name = "evp"
    # Real time needs a mass matrix that is truly diagonal, and elasticity all the stress in σ.
    spaces = ("CR", "P1")
    damping_time: float = 100.0

    def __post_init__(self) -> None:
        super().__post_init__()
        _require(self, "damping_time", 0 < self.damping_time < math.inf, "positive")


@dataclass(frozen=True, kw_only=True)
class ExplicitVP(Subcycled):
    """The VP equation by forward Euler, in `subcycles` equal parts of each time step."""

    name = "explicit"
    spaces = ("CR", "P1", "DG1")


@dataclass(frozen=True, kw_only=True)
class Implicit:
    """What Picard and Newton share.

    `tolerance` is on the residual relative to that of v = 0. `lagged` takes Coriolis and the drag
    coefficient at the start of the step, as the paper does. `petsc_options` override the preset
    that `linear_solver` names.
    """

    name: ClassVar[str]
    spaces: ClassVar[tuple[str, ...]] = SPACES
    adaptive: ClassVar[bool] = False
    backend: ClassVar[None] = None
    tolerance: float = 1e-6
    max_iterations: int = 100
    allow_unconverged: bool = False
    lagged: bool = False
    linear_solver: Literal["mumps", "gamg"] = "mumps"
    petsc_options: Mapping[str, object] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _require(self, "tolerance", 0 < self.tolerance < 1, "in (0, 1)")
        _require_count(self, "max_iterations")
        _require_choice(self, "linear_solver", "mumps", "gamg")


@dataclass(frozen=True, kw_only=True)
class Picard(Implicit):
    """Backward Euler by freezing ζ and the drag coefficient. It converges slowly."""

    name = "picard"
    tolerance: float = 1e-3
    max_iterations: int = 1000


@dataclass(frozen=True, kw_only=True)
class Newton(Implicit):
    """Backward Euler by the stress-velocity Newton method, or the plain one with a line search."""

    name = "newton"
    method: Literal["stress-velocity", "plain"] = "stress-velocity"

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_choice(self, "method", "stress-velocity", "plain")


@dataclass(frozen=True, kw_only=True)
class Transport:
    """Upwind transport: explicit and subdivided as needed, or backward Euler.

    Ice that enters through an open boundary has the `inflow_` values.
    """

    scheme: Literal["explicit", "implicit"] = "explicit"
    inflow_thickness: float = 0.0
    inflow_concentration: float = 0.0

    def __post_init__(self) -> None:
        _require_choice(self, "scheme", "explicit", "implicit")
        _require(self, "inflow_thickness", 0 <= self.inflow_thickness < math.inf, "at least 0")
        _require(self, "inflow_concentration", 0 <= self.inflow_concentration <= 1, "in [0, 1]")
