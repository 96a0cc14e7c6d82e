# An invented bridge, for the tutorial. Its surveys in this folder are simulated.
name: Three-girder deck (simulated)
length: 27
section: {E: 34e9, I: 0.26, J: 0.016, A: 1.25, density: 2700}  # one girder, with its share of slab
deck:
  girders: [0, 3, 6]
  slab: {thickness: 0.24}
  cross_beams: [{x: 0, I: 0.012, J: 0.003}, {x: 27, I: 0.012, J: 0.003}]
  skew: 10
supports:
  - {x: 0, type: pinned}
  - {x: 27, type: pinned}
zones: 3
sensors:
  - {name: A1, x: 6, girder: 1}
  - {name: A2, x: 13.5, girder: 1}
  - {name: A3, x: 21, girder: 1}
  - {name: B1, x: 6, girder: 2}
  - {name: B2, x: 13.5, girder: 2}
  - {name: B3, x: 21, girder: 2}
  - {name: C1, x: 6, girder: 3}
  - {name: C2, x: 13.5, girder: 3}
  - {name: C3, x: 21, girder: 3}
modes: 5
noise: {frequency: 0.003, shape: 0.015}
