# @package _global_
# Every step of an experiment at a size that takes seconds. The figures mean nothing.
training:
  layer_updates: [1, 1, 1]
  updates: 2
  validate_every: 1
  validation_networks: 4
evaluation:
  networks: 3
  best_known_networks: 1
convergence:
  iterations: 18
fairness:
  slots: 40
  tolerance: 0.2
