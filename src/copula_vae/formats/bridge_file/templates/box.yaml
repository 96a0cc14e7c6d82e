# A bridge for copula-vae: a haunched box girder on piers, which also twists and sways.
# Replace the values with your own. Units are SI (m, kg, N, Pa), and x runs from the left end.
# Then run `copula-vae check` on this file to see its modes and what its sensors can detect.

name: Haunched box on two piers
length: 105
motion: [vertical, twist, lateral]

# `width` is the deck's, and `bottom_width` the box's. A pair of depths is a haunch.
section:
  - &box
    to: 20
    E: 36e9
    density: 2800  # raised to count surfacing and parapets
    shape: box
    width: 10
    bottom_width: 5
    depth: 1.7
    web: 0.45
    flange: 0.25
    taper: parabolic
  - {<<: *box, to: 30, depth: [1.7, 2.6]}
  - {<<: *box, to: 42, depth: [2.6, 1.7]}
  - {<<: *box, to: 63}
  - {<<: *box, to: 75, depth: [1.7, 2.6]}
  - {<<: *box, to: 85, depth: [2.6, 1.7]}
  - {<<: *box, to: 105}

# A support holds twist and sway, unless it has `twist` or `lateral`: a stiffness, or `free`.
supports:
  - {name: North abutment, x: 0, type: pinned}
  - name: Pier 1
    x: 30
    <<: &pier
      type: pier  # built into the box; on bearings, add top: pinned
      height: 9
      section: {E: 35e9, density: 2500, shape: rectangle, width: 4.5, depth: 1.2}
      footing: {vertical: 1.2e10, rotational: 4e10, lateral: 8e9, twist: 1.5e11}
  - {name: Pier 2, x: 75, <<: *pier}
  - {name: South abutment, x: 105, type: pinned}

zones: [0, 10, 22, 38, 48, 57, 67, 83, 95, 105]

# y is the offset from the axis. Sensors on both edges tell twisting from bending.
sensors:
  - {name: W1, x: 13, y: -4.5}
  - {name: E1, x: 13, y: 4.5}
  - {name: W2, x: 42, y: -4.5}
  - {name: E2, x: 42, y: 4.5}
  - {name: W3, x: 52.5, y: -4.5}
  - {name: E3, x: 52.5, y: 4.5}
  - {name: W4, x: 63, y: -4.5}
  - {name: E4, x: 63, y: 4.5}
  - {name: W5, x: 92, y: -4.5}
  - {name: E5, x: 92, y: 4.5}
  - {name: L1, x: 30, direction: lateral}
  - {name: L2, x: 52.5, direction: lateral}
  - {name: L3, x: 75, direction: lateral}

modes: 7  # from the lowest, of all three motions

# The scatter between repeated surveys: a share of the frequency, and of a shape's largest reading.
noise: {frequency: 0.005, shape: 0.02}
