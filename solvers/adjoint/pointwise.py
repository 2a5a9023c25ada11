"""The momentum equation as trees, from which the transposed subcycles take their coefficients."""

from hummock.forms.pointwise import Value
from hummock.forms.rheology import OwnRheology
from hummock.solvers.adjoint.equation import Equation
from hummock.solvers.compiler.routines import arguments
from hummock.solvers.compiler.tree import Tree, fields_in, total

STRAIN = arguments("strain", 3)


class PointwiseEquation:
    """The trees of the stress law take the `STRAIN`, and `work` takes `V` and `PHI`.

    Attributes:
        work: the integrand of all terms without the stress, per true area.
        derived: the fields in them that FFCx works out from other data, by which no tree has a derivative.
    """

    def __init__(self, equation: Equation) -> None:
        problem, ice = equation.problem, equation.ice
        self._translator, self._own = problem.translator, isinstance(ice.rheology, OwnRheology)
        strain = self._translator.symbol(STRAIN)
        found = ice.rheology.viscosities(strain, ice.strength)
        *self.stress, self.bulk, self.shear = self.in_cell(*found.stress(strain), found.bulk, found.shear)
        self.strength, self.mass, self.time_step = self.in_cell(ice.strength, ice.mass, ice.time_step)
        terms = [
            self._translator([part.integrand()], problem.spaces.mass_rule[0], nodal=True, own=own)[0]
            for form, own in ((equation.body, False), (equation.own, True))
            for part in form.integrals()
        ]
        self.work = total(terms) / self.in_cell(problem.spaces.cell_area)[0]
        self.derived = [each for each in fields_in([self.work, *self.stress]) if each.refresh]

    def in_cell(self, *values: Value) -> list[Tree]:
        return self._translator(values, own=self._own)
