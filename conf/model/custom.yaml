# @package _global_
# Chosen for a YAML file of yours that names a model.
defaults:
  - override /training: end-to-end
  - override /solver: trained
model:
  _target_: ???
