"""A five-story, three-bay steel moment frame of fiber sections, in kg, m and N.

The geometry and the members are those of SMF-V3 in Asgarian, Babaei and Gharebaghi, tables 3 and 4. The masses, the
steel, and where each section goes are assumed.
"""

import openseespy.opensees as ops

BAY, STORY, YOUNG, GRAVITY = 5.0, 3.2, 200e9, 9.80665

# Depth, flange width, flange thickness and total web thickness. A box is a section with two webs.
SECTIONS = {
    "box 160": (0.160, 0.160, 0.016, 0.032),
    "box 180": (0.180, 0.180, 0.020, 0.040),
    "box 200": (0.200, 0.200, 0.020, 0.040),
    "box 300": (0.300, 0.300, 0.020, 0.040),
    "IPE300": (0.300, 0.150, 0.0107, 0.0071),
    "IPE330": (0.330, 0.160, 0.0115, 0.0075),
    "IPE360": (0.360, 0.170, 0.0127, 0.0080),
    "IPE400": (0.400, 0.180, 0.0135, 0.0086),
}
LOWER = (["box 180", "box 300", "box 300", "box 180"], ["IPE360", "IPE400", "IPE360"])
UPPER = (["box 160", "box 200", "box 200", "box 160"], ["IPE300", "IPE330", "IPE300"])
STORIES = [LOWER, LOWER, LOWER, UPPER, UPPER]
STEEL, COLUMN, BEAM = 1, 1, 2


def build(floor_mass=40_000, yield_stress=260e6, hardening=0.02):
    """Build the frame with its gravity loads, and return one node for each floor, from the ground to the roof."""
    ops.wipe()
    ops.model("basic", "-ndm", 2, "-ndf", 3)
    ops.uniaxialMaterial("Steel01", STEEL, yield_stress, YOUNG, hardening)
    ops.geomTransf("PDelta", COLUMN)
    ops.geomTransf("Linear", BEAM)
    sections = {name: add_section(tag, *sizes) for tag, (name, sizes) in enumerate(SECTIONS.items(), 1)}

    # pbee applies these loads before the shaking, and adds the damping. The function may also do either itself.
    ops.timeSeries("Linear", 1)
    ops.pattern("Plain", 1, 1)

    for line in range(4):
        ops.node(get_node_tag(0, line), line * BAY, 0.0)
        ops.fix(get_node_tag(0, line), 1, 1, 1)
    for floor, (columns, beams) in enumerate(STORIES, 1):
        for line, (name, fraction) in enumerate(zip(columns, (1 / 6, 1 / 3, 1 / 3, 1 / 6), strict=True)):
            top = get_node_tag(floor, line)
            ops.node(top, line * BAY, floor * STORY)
            ops.mass(top, fraction * floor_mass, 0.0, 0.0)
            ops.load(top, 0.0, -fraction * floor_mass * GRAVITY, 0.0)
            ops.element("forceBeamColumn", top, get_node_tag(floor - 1, line), top, COLUMN, sections[name])
        for bay, name in enumerate(beams):
            left = get_node_tag(floor, bay)
            ops.element("forceBeamColumn", 100 + left, left, left + 1, BEAM, sections[name])
    return [get_node_tag(floor, 1) for floor in range(len(STORIES) + 1)]


def get_node_tag(floor, line):
    return 10 * floor + line + 1


def add_section(tag, depth, width, flange, web):
    """Add a section with one fiber per flange and four in the web, at five points along a member."""
    inner = depth / 2 - flange
    ops.section("Fiber", tag)
    ops.patch("rect", STEEL, 1, 1, inner, -width / 2, depth / 2, width / 2)
    ops.patch("rect", STEEL, 1, 1, -depth / 2, -width / 2, -inner, width / 2)
    ops.patch("rect", STEEL, 4, 1, -inner, -web / 2, inner, web / 2)
    ops.beamIntegration("Lobatto", tag, tag, 5)
    return tag
