# VIVA on one network, with and without the normalisation and the projection.
defaults:
  - override /solver: viva
study: convergence
solver:
  project: ${.normalise}
convergence:
  iterations: 500
evaluation:
  networks: 1
  compare: [fplinq]
hydra:
  sweeper:
    params:
      solver.normalise: false,true
      solver.step: 0.001,0.003,0.006,0.009
