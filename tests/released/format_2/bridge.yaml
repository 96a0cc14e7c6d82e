# An invented bridge. It names no prior, changes or model error, so it has its release's defaults.
name: Two-span girder (simulated)
length: 40
section: {E: 35e9, I: 0.9, A: 4.5, density: 2500}
supports:
  - {x: 0, type: pinned}
  - {x: 18, type: spring, vertical: 8e9}
  - {x: 40, type: pinned}
zones: [0, 9, 18, 25, 32, 40]
sensors: [5, 10, {name: A3, x: 14}, 24, 29, 35]
modes: 3
noise: {frequency: 0.005, shape: 0.02}
