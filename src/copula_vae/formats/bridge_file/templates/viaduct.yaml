# A bridge for copula-vae: a viaduct of simple spans.
# Replace the values with your own. Units are SI (m, kg, N, Pa), and x runs from the left end.
# Then run `copula-vae check` on this file to see its modes and what its sensors can detect.

name: Three-span viaduct
length: 75

# The whole deck. Raise the density to count surfacing and parapets.
section: {E: 35e9, I: 0.9, A: 4.5, density: 2500}

supports:
  - {name: North abutment, x: 0, type: pinned}
  - {name: Pier 1, x: 25, type: pinned}
  - {name: Pier 2, x: 50, type: spring, vertical: 2e10}  # N/m
  - {name: South abutment, x: 75, type: pinned}

# The deck is free to turn at a joint. One that is not over a support is a half-joint.
joints:
  - 25
  - {x: 50, rotational: 2e7}  # a link slab, in N m/rad

zones: 9

# A mode may live in one span alone, so every span needs sensors.
sensors: [6, 12.5, 19, 31, 37.5, 44, 56, 62.5, 69]

modes: 6  # two for each span

# The scatter between repeated surveys: a share of the frequency, and of a shape's largest reading.
noise: {frequency: 0.005, shape: 0.02}
