# A bridge for copula-vae: a solid slab, cut lengthwise into strips.
# Replace the values with your own. Units are SI (m, kg, N, Pa), and x runs from the left end.
# Then run `copula-vae check` on this file to see its modes and what its sensors can detect.

name: Skew slab, 14 m
length: 14

# One strip. It has half a rectangle's torsion constant, width x depth^3 / 6, since the strips
# across the slab give the other half. Raise the density to count surfacing and parapets.
section: {E: 35e9, density: 2700, shape: rectangle, width: 2.4, depth: 0.7, J: 0.137}

deck:
  girders: [1.2, 3.6, 6.0, 8.4]  # y of each strip's middle
  edges: [0, 9.6]
  slab: {thickness: 0.7}
  skew: 15                       # degrees off square

supports:
  - {name: West abutment, x: 0, type: pinned}
  - {name: East abutment, x: 14, type: pinned}

# Each strip is cut alike.
zones: 3
zone_names: [west end, middle, east end]

sensors:
  - {name: A1, x: 3.5, y: 0.5}
  - {name: A2, x: 7, y: 0.5}
  - {name: A3, x: 10.5, y: 0.5}
  - {name: B1, x: 3.5, y: 4.8}
  - {name: B2, x: 7, y: 4.8}
  - {name: B3, x: 10.5, y: 4.8}
  - {name: C1, x: 3.5, y: 9.1}
  - {name: C2, x: 7, y: 9.1}
  - {name: C3, x: 10.5, y: 9.1}

modes: 4  # from the lowest; twisting ones count too

# The scatter between repeated surveys: a share of the frequency, and of a shape's largest reading.
noise: {frequency: 0.005, shape: 0.02}
