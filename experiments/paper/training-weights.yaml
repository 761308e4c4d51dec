# The table of n_train, training weights and test weights.
defaults:
  - override /solver: trained
trained_on:
  weights: uniform
hydra:
  sweeper:
    params:
      training.batch_size: 50,100,500
      trained_on.weights: uniform,equal
      dataset.weights: uniform,equal
