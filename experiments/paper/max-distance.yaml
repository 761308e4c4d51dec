# Generalisation over d_max.
defaults:
  - override /solver: trained
training:
  batch_size: 500
trained_on:
  d_max_m: 65
evaluation:
  compare: [pricenet] # for the second part of the report
hydra:
  sweeper:
    params:
      dataset.d_max_m: 2,10,20,30,40,50,65
