# A bridge for copula-vae: several girders under a slab. Replace the values with your own.
# Units are SI (m, kg, N, Pa). x runs along a girder from its own left end, and y across the deck.
# Then run `copula-vae check` on this file to see its modes and what its sensors can detect.

name: Three-girder deck, 21 m
length: 21

# One girder, with its share of the slab. For a stepped girder, list sections that each have `to`.
section:
  E: 35e9        # Young's modulus in Pa: 35 GPa is 35e9
  I: 0.14        # second moment of area in m^4, for vertical bending
  J: 0.011       # torsion constant in m^4
  A: 1.05        # area in m^2
  density: 2500  # kg/m^3; raise it to count surfacing and parapets
# poisson: 0.2
# shear_area: 0.3  # m^2, about the web's area; give it if a span is under about 15 depths

deck:
  girders: [0, 2.8, 5.6]   # y of each
  # For one that is unlike the others, write {y: 0, section: {...}} in place of its y.
  slab: {thickness: 0.22}  # or {I: 0.0009, J: 0.0018}, in m^4 for each metre of span
  skew: 0                  # degrees off square; positive if girders at greater y start further on
# edges: [-1.2, 6.8]       # y of the sides, if sensors stand on an overhang
# cross_beams:
#   - {x: 10.5, I: 0.02, J: 0.004, A: 0.25}

# One for each abutment and pier: pinned, fixed or spring. Each holds every girder.
supports:
  - {x: 0, type: pinned}
  - {x: 21, type: pinned}
# - {x: 21, type: spring, vertical: 2e9}  # N/m, under each girder

# Heavy items.
# masses:
#   - {x: 7, kg: 400}        # on each girder
#   - {x: 7, y: 0, kg: 900}  # at one place

# Each girder is cut alike, and each piece gets one stiffness factor: 0.8 is a loss of 20%.
# Give a count of equal zones, or their edges, as in [0, 5, 16, 21].
zones: 3

# Where vertical motion is measured: anywhere in plan, by y or by the girder's number.
# A name heads that sensor's column in a measurement file.
sensors:
  - {name: A1, x: 4.5, girder: 1}
  - {name: A2, x: 10.5, girder: 1}
  - {name: A3, x: 16.5, girder: 1}
  - {name: B1, x: 4.5, girder: 2}
  - {name: B2, x: 10.5, girder: 2}
  - {name: B3, x: 16.5, girder: 2}
  - {name: C1, x: 4.5, y: 5.6}
  - {name: C2, x: 10.5, y: 5.6}
  - {name: C3, x: 16.5, y: 5.6}

# How many modes you measure, counting from the lowest. Torsion modes count too.
modes: 3

# The scatter between repeated surveys, as one standard deviation: one number, or one per mode.
noise:
  frequency: 0.005  # share of the frequency: 0.005 is 0.5%
  shape: 0.02       # share of the shape's largest reading

# Beside the zones, a diagnosis weighs a support that has given way, a seized bearing, a change in
# modulus or weight, a local load, the edges and a faulty sensor. To rule some out, list the others:
# changes: [support, bearing, sensor]
