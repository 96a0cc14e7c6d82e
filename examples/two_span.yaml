# An invented bridge, for the tutorial. Its surveys in this folder are simulated.
name: Two-span concrete girder (simulated)
length: 46
section:
  - {to: 17, E: 34e9, I: 0.85, A: 4.4, density: 2700}
  - {to: 25, E: 34e9, I: 1.2, A: 5.1, density: 2700}  # deeper over the pier
  - {to: 46, E: 34e9, I: 0.85, A: 4.4, density: 2700}
supports:
  - {x: 0, type: pinned}
  - {x: 21, type: pinned}
  - {x: 46, type: pinned}
zones: [0, 4.5, 9, 13, 17, 21, 25, 30, 35, 40, 46]
sensors: [3.5, 7, 10.5, 14, 17.5, 25, 29, 33.5, 38, 42]
modes: 4
noise: {frequency: 0.005, shape: 0.02}
