# A bridge for copula-vae: an integral frame, whose deck is built into its walls.
# Replace the values with your own. Units are SI (m, kg, N, Pa), and x runs from the left end.
# Then run `copula-vae check` on this file to see its modes and what its sensors can detect.

name: Integral frame, 18 m
length: 18

# A pair tapers from a section's start to its end. `to` is the x at which it ends.
section:
  - {to: 4, E: 35e9, density: 2700, shape: rectangle, width: 8, depth: [1.1, 0.7]}
  - {to: 14, E: 35e9, density: 2700, shape: rectangle, width: 8, depth: 0.7}
  - {E: 35e9, density: 2700, shape: rectangle, width: 8, depth: [0.7, 1.1]}

# Each wall is a pier. Its height runs from its footing to the deck's axis.
supports:
  - name: West wall
    x: 0
    <<: &wall
      type: pier
      height: 5.5
      section: {E: 35e9, density: 2500, shape: rectangle, width: 8, depth: 0.9}
      footing: {vertical: 6e9, rotational: 1e10}  # N/m and N m/rad; rigid if left out
  - {name: East wall, x: 18, <<: *wall}

zones: [0, 4, 7, 11, 14, 18]
zone_names: [West haunch, West quarter, Midspan, East quarter, East haunch]

sensors: [2, 4.5, 7, 9, 11, 13.5, 16]
modes: 3

# The scatter between repeated surveys: a share of the frequency, and of a shape's largest reading.
noise: {frequency: 0.005, shape: 0.02}
