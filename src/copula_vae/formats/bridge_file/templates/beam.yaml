# A bridge for copula-vae: one beam, bending vertically. Replace the values with your own.
# Units are SI (m, kg, N, Pa), and x runs from the left end.
# Then run `copula-vae check` on this file to see its modes and what its sensors can detect.
# For other forms of bridge, or for your own FE model, see `copula-vae init --kind`.

name: Concrete girder, 24 m
# asset_number: B-1042                 # your own number for it, which heads its reports
# urgency: {damage: within 48 hours}   # how soon a report asks for an inspection
length: 24

# The whole deck's cross-section.
section:
  E: 35e9        # Young's modulus in Pa: 35 GPa is 35e9
  I: 0.6         # second moment of area in m^4, for vertical bending
  A: 3.2         # area in m^2
  density: 2500  # kg/m^3; raise it to count surfacing and parapets
# shear_area: 0.9  # m^2, about the webs' area; give it if a span is under about 15 depths
# If the section changes along the beam, list each one with the x where it ends:
# section:
#   - {to: 6, E: 35e9, I: 0.8, A: 3.8, density: 2500}
#   - {to: 24, E: 35e9, I: 0.6, A: 3.2, density: 2500}

# One for each abutment and pier: pinned, fixed or spring. An end without one is free.
supports:
  - {x: 0, type: pinned}
  - {x: 24, type: pinned}
# - {x: 24, type: spring, vertical: 8e9, rotational: 2e8}  # N/m and N m/rad

# Heavy items, such as a cross-beam.
# masses:
#   - {x: 12, kg: 1500}

# Each zone gets one stiffness factor: 1 when healthy, 0.8 after a loss of 20%.
# Give a count of equal zones, or their edges, as in [0, 4, 10, 14, 20, 24].
zones: 6

# Where mode shapes are measured. In a measurement file, the column of the sensor at 3 m is
# headed x=3. Vertical accelerometers need only their x. Other forms:
#   {name: A3, x: 9}        the column may then be headed A3
#   {x: 0, type: rotation}  a tiltmeter; its column is rot_x=0
sensors: [3, 6, 9, 12, 15, 18, 21]

# How many vertical bending modes you measure, counting from the lowest.
modes: 3

# The scatter between repeated surveys, as one standard deviation.
# Each is one number, or one per mode, as in [0.005, 0.01, 0.01].
noise:
  frequency: 0.005  # share of the frequency: 0.005 is 0.5%
  shape: 0.02       # share of the shape's largest reading

# Beside the zones, a diagnosis weighs a support that has given way, a seized bearing, a change in
# modulus or weight, a local load and a faulty sensor. To rule some out, list the others:
# changes: [support, bearing, sensor]

# What you believe before measuring: each zone is damaged with probability p_damaged, and then
# has a factor between lower and 1. The default suits most bridges.
# prior: {lower: 0.1, p_damaged: 0.05}
