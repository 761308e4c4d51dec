# LUVA against FPLinQ, network by network.
defaults:
  - override /solver: trained
hydra:
  sweeper:
    params:
      training.batch_size: 50,100,500
