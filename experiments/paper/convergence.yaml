# Weighted sum rate against iterations.
defaults:
  - override /solver: trained
study: convergence
training:
  batch_size: 500
evaluation:
  compare: [viva, fplinq]
