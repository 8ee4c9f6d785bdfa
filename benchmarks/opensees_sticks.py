"""The shear stick and the fishbone, built from OpenSees' own elements, as peers for tests and benchmarks.

Each function takes the keys of the structure of the same name, as lists, and returns the floors' nodes.
"""

import itertools
import math

import openseespy.opensees as ops

GRAVITY = 9.80665
# A hinge's elastic flexibility in units of L/EI, and the damping twin's stiffness over the frame's.
HINGE_FLEXIBILITY, TWIN_RATIO = 1 / 24, 1e-7
TAGS = itertools.count(1001)


def add_spring(first: int, second: int, direction: int, *material: object) -> int:
    tag = next(TAGS)
    ops.uniaxialMaterial(material[0], tag, *material[1:])
    ops.element("zeroLength", tag, first, second, "-mat", tag, "-dir", direction, "-doRayleigh", 1)
    return tag


def define_bilinear(stiffness: float, yield_deformation: float, hardening: float) -> tuple:
    return (
        ("Steel01", stiffness * yield_deformation, stiffness, hardening)
        if yield_deformation < math.inf
        else ("Elastic", stiffness)
    )


def define_peak_oriented(stiffness, strength, capping, plastic, post_capping, residual, ultimate, capacity) -> tuple:
    side = plastic, post_capping, ultimate, strength, capping, residual
    return "IMKPeakOriented", stiffness, *side, *side, *[capacity] * 4, *[1.0] * 6


def define_pinched(deformations, forces, deterioration=True) -> tuple:
    """Return a Pinching4 material with GEM's values."""
    points = [float(value) for point in zip(forces, deformations, strict=True) for value in point]
    indices = [0, 0.1, 0, 0, 0.2] * 2 + [0, 0.4, 0, 0.4, 0.9]
    return (
        "Pinching4",
        *points,
        0.5,
        0.25,
        0.05,
        *(float(value) if deterioration else 0.0 for value in indices),
        10.0,
        "energy",
    )


def compute_p_delta(mass: list[float], height: list[float], story: int) -> float:
    return -GRAVITY * sum(mass[story:]) / height[story]


def compute_rayleigh_factors(damping: float, stories: int, mode: int = 3) -> tuple[float, float]:
    squares = ops.eigen("-fullGenLapack", min(mode, stories))
    first, second = math.sqrt(squares[0]), math.sqrt(squares[-1])
    return 2 * damping * first * second / (first + second), 2 * damping / (first + second)


def shear_stick(mass, height, stiffness, yield_drift, hardening, damping=0.05, materials=None, gem=False) -> list[int]:
    """`materials` replace the bilinear springs. GEM's stick has no P-delta, and is damped in modes 1 and 2."""
    ops.wipe()
    ops.model("basic", "-ndm", 1, "-ndf", 1)
    ops.node(0, 0.0)
    ops.fix(0, 1)
    for i in range(len(mass)):
        ops.node(i + 1, 0.0, "-mass", mass[i])
        kind, *values = (
            materials[i] if materials else define_bilinear(stiffness[i], yield_drift[i] * height[i], hardening[i])
        )
        if gem:
            add_spring(i, i + 1, 1, kind, *values)
            continue
        ops.uniaxialMaterial(kind, i, *values)
        ops.uniaxialMaterial("Elastic", 500 + i, compute_p_delta(mass, height, i))
        add_spring(i, i + 1, 1, "Parallel", i, 500 + i)
    mass_factor, stiffness_factor = compute_rayleigh_factors(damping, len(mass), 2 if gem else 3)
    ops.rayleigh(mass_factor, 0.0, stiffness_factor, 0.0)
    return list(range(len(mass) + 1))


def fishbone(
    mass,
    height,
    column_ei,
    column_yield_moment,
    beam_stiffness,
    beam_yield_rotation,
    hardening,
    damping=0.05,
    twin=True,
    materials=None,
) -> list[int]:
    """`column_yield_moment` holds the bottoms, then the tops. `materials` replace the beams' bilinear springs.

    The damping on the condensed stiffness is carried by a twin: an elastic frame of negligible stiffness that shares
    only the floors' displacements. Without it the joints are damped too, which is another model, but a cheaper one.
    """
    ops.wipe()
    ops.model("basic", "-ndm", 2, "-ndf", 3)
    ops.geomTransf("Linear", 1)
    levels = [sum(height[:i]) for i in range(len(mass) + 1)]
    floors = list(range(len(levels)))
    for floor in floors:
        ops.node(floor, 0.0, levels[floor], "-mass", mass[floor - 1] if floor else 0.0, 0.0, 0.0)
        ops.fix(floor, int(not floor), 1, int(not floor))

    def add_node(floor: int, fixed: bool = False) -> int:
        """Add a node that sways with the floor and rotates independently."""
        ops.node(tag := next(TAGS), 0.0, levels[floor])
        ops.fix(tag, int(fixed or not floor), 1, int(fixed))
        if floor and not fixed:
            ops.equalDOF(floor, tag, 1)
        return tag

    def add_column(bottom: int, top: int, ei: float, low: float = 0, high: float = 0) -> int:
        """Add a column, stiffer by `low` and `high` at its ends, so that its springs act as rigid-plastic hinges."""
        first, second = 1 / 3 - low, 1 / 3 - high
        factors = [flexibility / (first * second - 1 / 36) for flexibility in (second, first, 1 / 6)]
        ops.element("ModElasticBeam2d", tag := next(TAGS), bottom, top, 1.0, ei, 1.0, *factors, 1)
        return tag

    leaning, twinned = [], []
    twins = [add_node(floor, fixed=not floor) for floor in floors] if twin else []
    for i, ei in enumerate(column_ei):
        ends = [i, i + 1]
        for end, moments in enumerate(column_yield_moment):
            if moments[i] < math.inf:
                joint, ends[end], stiffness = ends[end], add_node(ends[end]), ei / height[i] / HINGE_FLEXIBILITY
                add_spring(joint, ends[end], 3, "Steel01", moments[i], stiffness, 1e-10)
        add_column(*ends, ei, *(HINGE_FLEXIBILITY if moments[i] < math.inf else 0 for moments in column_yield_moment))
        # A zero-length element between distant nodes passes shear and no moment, as P-delta does.
        ops.uniaxialMaterial("Elastic", tag := next(TAGS), compute_p_delta(mass, height, i))
        ops.element("zeroLength", tag, i, i + 1, "-mat", tag, "-dir", 1, "-doRayleigh", 1)
        leaning.append(tag)
        twinned += [add_column(twins[i], twins[i + 1], TWIN_RATIO * ei)] if twin else []
        if beam_stiffness[i]:
            anchor = add_node(i + 1, fixed=True)
            beam = (
                materials[i] if materials else define_bilinear(beam_stiffness[i], beam_yield_rotation[i], hardening[i])
            )
            add_spring(anchor, i + 1, 3, *beam)
            twinned += [add_spring(anchor, twins[i + 1], 3, "Elastic", TWIN_RATIO * beam_stiffness[i])] if twin else []

    ops.constraints("Transformation")
    mass_factor, stiffness_factor = compute_rayleigh_factors(damping, len(mass))
    ops.rayleigh(mass_factor, 0.0, 0.0 if twin else stiffness_factor, 0.0)
    if twin:
        ops.region(1, "-eleOnly", *leaning, "-rayleigh", 0.0, 0.0, stiffness_factor, 0.0)
        ops.region(2, "-eleOnly", *twinned, "-rayleigh", 0.0, 0.0, stiffness_factor / TWIN_RATIO, 0.0)
    return floors
