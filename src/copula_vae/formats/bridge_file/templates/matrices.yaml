# A bridge for copula-vae: any FE model, by its matrices. Any consistent units will do, with time
# in seconds. Run `copula-vae check` on this file to see its modes and what its sensors can detect.

name: FE model

# Name your program's exports. Each zone is a second export of the whole model, in which that
# zone's modulus was multiplied by `factor`:
#
# matrices:
#   stiffness: job_STIF1.mtx  # Abaqus; or CalculiX's .sti, SAP2000's .TXK, or ANSYS's HBMAT file
#   mass: job_MASS1.mtx
#   zones:
#     - {name: panel 1, stiffness: half1_STIF1.mtx, factor: 0.5}
#   nodes: job.inp            # optional, for drawings: also .cdb, .s2k, or a table of node, x, y, z
#   length_unit: m            # or cm, mm, ft, in
# sensors: [{name: L1, node: 17, direction: z}]
#
# Or name your own matrices in a .mat or .npz file, dense or sparse:
#
# matrices:
#   file: model.mat
#   mass: M
#   stiffness: K              # the whole healthy structure, on its supports
#   zones: [panel1, panel2]   # each one the stiffness of that zone's elements, at the size of K
#   supports: [pier]          # optional: the same, for springs that scour could soften
#
# `copula_vae.export_opensees` writes all this from an OpenSeesPy model. docs/fe-models.md has each
# program's steps, and the other keys.
#
# Until then, here are three masses on a chain of springs, written out. Delete them.
matrices:
  mass: [[9000, 0, 0], [0, 12000, 0], [0, 0, 8000]]
  stiffness: [[4e7, -2e7, 0], [-2e7, 4e7, -2e7], [0, -2e7, 4e7]]
  zones:
    left spring: [[2e7, 0, 0], [0, 0, 0], [0, 0, 0]]
    right spring: [[0, 0, 0], [0, 0, 0], [0, 0, 2e7]]

# Each sensor reads one degree of freedom: a row of the matrices, counting from 1.
# A name heads that sensor's column in a measurement file.
sensors:
  - {name: S1, dof: 1}
  - {name: S2, dof: 2}
  - {name: S3, dof: 3}

# How many of the model's modes to use, counting from the lowest.
modes: 2

# The scatter between repeated surveys, as one standard deviation: one number, or one per mode.
noise:
  frequency: 0.005  # share of the frequency: 0.005 is 0.5%
  shape: 0.02       # share of the shape's largest reading
