"""The choices of solver, as small objects. Importing them loads nothing heavy."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal

from hummock.errors import SolverError
from hummock.forms.elements import ELEMENTS, Element
from hummock.settings import Key, OptionalQuantity, Quantity, Settings, setting
from hummock.values import bounded, choice, count, flag, petsc_options, positive, word_or

FIXED_SUBCYCLES = 100
# The keys that solvers share, each with a default of its own.
SUBCYCLES = Key(
    count, "mevp, evp, explicit: N in each step (unset: adaptive mevp takes what it needs)", example=100
)
TOLERANCE = Key(
    positive("number", 1),
    "the relative VP residual at which to stop (unset: none for mevp, picard 1e-3, newton 1e-6)",
    example=1e-6,
)
MAX_ITERATIONS = Key(count, "the cap in each step (unset: picard 1000, newton 100)", example=100)
ALLOW_UNCONVERGED = Key(flag, "go on after a step that misses its goal (unset: only mevp does)", example=True)


@dataclass(frozen=True, kw_only=True)
class Solver(Settings):
    """`spaces` names those that it runs on."""

    name: ClassVar[str]
    spaces: ClassVar[tuple[str, ...]] = tuple(ELEMENTS)

    @property
    def adaptive(self) -> bool:
        return False

    @property
    def stops_at_accuracy(self) -> bool:
        """Whether each solve runs until the velocity has settled, as the default's does."""
        return False

    @classmethod
    def check_space(cls, element: Element) -> None:
        if element.name not in cls.spaces:
            raise SolverError(
                f"{cls.name} runs on {', '.join(cls.spaces)}, not on {element.name}; use mEVP or Newton"
            )


@dataclass(frozen=True, kw_only=True)
class Subcycled(Solver):
    """What the explicit solvers share. `backend=None` takes "fused" where it applies."""

    subcycles: int | None = setting(SUBCYCLES)
    backend: Literal["fused", "petsc", "auto"] | None = setting(
        Key(
            word_or("auto", None, choice("fused", "petsc")),
            "fused or petsc; auto takes fused where it applies",
            "auto",
        )
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.subcycles is None and not self.adaptive:
            object.__setattr__(self, "subcycles", FIXED_SUBCYCLES)


@dataclass(frozen=True, kw_only=True)
class MEVP(Subcycled):
    """The modified EVP iteration, whose fixed point is the backward-Euler VP solution.

    `relaxation` is "adaptive", "local", or a number for α = β. An adaptive step runs until its
    velocity has the relative `accuracy`, unless it is given a number of `subcycles`. The others take
    100 by default. With a `tolerance`, a step runs until the relative VP residual meets that, and
    `subcycles` is a cap. A step that reaches its cap stops the run only if `allow_unconverged` is off.
    """

    name = "mevp"
    relaxation: float | Literal["adaptive", "local"] = setting(
        Key(
            word_or("adaptive", "adaptive", word_or("local", "local", bounded("number", 1))),
            'mevp: "adaptive", "local", or a number for alpha = beta',
            "adaptive",
        )
    )
    accuracy: Quantity = setting(
        Key(positive("fraction", 1), "adaptive mevp: the relative error at which a step stops", 1e-3)
    )
    tolerance: OptionalQuantity = setting(TOLERANCE)
    allow_unconverged: bool = setting(ALLOW_UNCONVERGED, True)

    @property
    def adaptive(self) -> bool:
        return self.relaxation == "adaptive"

    @property
    def stops_at_accuracy(self) -> bool:
        return self.adaptive and self.subcycles is None and self.tolerance is None


@dataclass(frozen=True, kw_only=True)
class EVP(Subcycled):
    """The elastic-viscous-plastic model in real time, with T = `damping_time`."""

    name = "evp"
    # Real time needs a mass matrix that is truly diagonal, and elasticity all the stress in σ.
    spaces = tuple(name for name, e in ELEMENTS.items() if e.linear and not e.interior_penalty)
    damping_time: Quantity = setting(Key(positive("time"), "evp: the damping time T", "100 s"))


@dataclass(frozen=True, kw_only=True)
class ExplicitVP(Subcycled):
    """The VP equation by forward Euler, in `subcycles` equal parts of each time step."""

    name = "explicit"
    spaces = tuple(name for name, element in ELEMENTS.items() if element.linear)


@dataclass(frozen=True, kw_only=True)
class Implicit(Solver):
    """What Picard and Newton share.

    `tolerance` is on the residual relative to that of v = 0. `lagged` takes Coriolis and the drag
    coefficient at the start of the step, as the paper does. `petsc_options` override the preset
    that `linear_solver` names.
    """

    backend: ClassVar[None] = None
    tolerance: Quantity = setting(TOLERANCE, 1e-6)
    max_iterations: int = setting(MAX_ITERATIONS, 100)
    allow_unconverged: bool = setting(ALLOW_UNCONVERGED, False)
    lagged: bool = setting(
        Key(flag, "picard, newton: take drag and Coriolis at the old time, as the paper does", False)
    )
    linear_solver: Literal["mumps", "gamg"] = setting(
        Key(choice("mumps", "gamg"), "picard, newton: mumps or gamg", "mumps")
    )
    petsc_options: Mapping[str, object] = setting(
        Key(petsc_options, "picard, newton: options for PETSc", example="-snes_monitor"), {}
    )


@dataclass(frozen=True, kw_only=True)
class Picard(Implicit):
    """Backward Euler by freezing the viscosities and the drag coefficient. It converges slowly."""

    name = "picard"
    tolerance: Quantity = setting(TOLERANCE, 1e-3)
    max_iterations: int = setting(MAX_ITERATIONS, 1000)


@dataclass(frozen=True, kw_only=True)
class Newton(Implicit):
    """Backward Euler by the stress-velocity Newton method, or the plain one with a line search."""

    name = "newton"
    method: Literal["stress-velocity", "plain"] = setting(
        Key(
            choice("stress-velocity", "plain"),
            "newton: stress-velocity, or plain with a line search",
            "stress-velocity",
        )
    )


@dataclass(frozen=True, kw_only=True)
class Transport(Settings):
    """Upwind transport by forward or backward Euler, or second-order. Steps are subdivided as needed.

    Ice that enters through an open boundary has the `inflow_` values, unless its `Boundary` gives others.
    """

    scheme: Literal["explicit", "implicit", "second-order"] = setting(
        Key(
            choice("explicit", "implicit", "second-order"),
            "upwind as explicit or implicit, or second-order",
            "explicit",
        )
    )
    inflow_thickness: Quantity = setting(
        Key(bounded("length", 0), "of the ice that enters an open boundary that names none", 0.0)
    )
    inflow_concentration: Quantity = setting(Key(bounded("fraction", 0, 1), "likewise", 0.0))
