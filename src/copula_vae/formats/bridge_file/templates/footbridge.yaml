# A bridge for copula-vae: a steel footbridge, which twists and sways as readily as it bends.
# Replace the values with your own. Units are SI (m, kg, N, Pa), and x runs from the left end.
# Then run `copula-vae check` on this file to see its modes and what its sensors can detect.

name: Steel footbridge, 36 m
length: 36
motion: [vertical, twist, lateral]
poisson: 0.3

section:
  E: 210e9
  I: 0.022          # m^4, for vertical bending
  I_lateral: 0.06   # m^4, for sideways bending
  J: 0.012          # m^4, the torsion constant
  A: 0.11
  density: 11000    # raised to count the decking and the handrails
  twist_inertia: 1300  # kg m^2 for each metre; without it, density x (I + I_lateral)

supports:
  - {name: Town bank, x: 0, type: pinned}
  - {name: Park bank, x: 36, type: pinned}

zones: 6

# y is the offset from the axis.
sensors:
  - {name: U1, x: 7, y: -1.4}
  - {name: D1, x: 7, y: 1.4}
  - {name: U2, x: 14, y: -1.4}
  - {name: U3, x: 22, y: -1.4}
  - {name: D3, x: 22, y: 1.4}
  - {name: U4, x: 29, y: -1.4}
  - {name: L1, x: 11, direction: lateral}
  - {name: L2, x: 25, direction: lateral}

modes: 6  # from the lowest, of all three motions

# The scatter between repeated surveys: a share of the frequency, and of a shape's largest reading.
noise: {frequency: 0.005, shape: 0.02}
