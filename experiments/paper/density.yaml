# The table of equal density.
defaults:
  - override /solver: trained
training:
  batch_size: 500
trained_on: {links: 50, side_m: 500, weights: uniform}
dataset:
  side_m: ${equal_density_side_m:${.links}}
hydra:
  sweeper:
    params:
      dataset.links: 13,50,113,200
      dataset.weights: uniform,equal
