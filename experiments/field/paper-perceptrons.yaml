# The two perceptrons, trained for the paper's 50 links and their weights.
defaults:
  - override /dataset: itu
  - override /solver: trained
model:
  weighted: true
training:
  optimizer: adam # SOAP is too slow for 2,550 inputs
  learning_rate: 0.001
  batch_size: 64
  updates: 8000
evaluation:
  networks: 500
  best_known_networks: 200
  validation_networks: 0
hydra:
  sweeper:
    params:
      model: supervised-mlp,unsupervised-mlp
