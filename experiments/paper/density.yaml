# The table of equal density.
defaults:
  - override /solver: trained
training:
  batch_size: 500
trained_on: {links: 50, side_m: 500, weights: uniform}
# For another K, add its side, as in dataset.links=450 +sides_m.450=1500.
sides_m: {"13": 250, "50": 500, "113": 750, "200": 1000}
dataset:
  side_m: ${oc.select:'sides_m.${.links}'}
hydra:
  sweeper:
    params:
      dataset.links: 13,50,113,200
      dataset.weights: uniform,equal
