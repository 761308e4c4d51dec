# @package _global_
defaults:
  - override /dataset: mixed
  - override /training: gnn
model:
  _target_: d2d_unfold.models.gnn.Gnn
  layers: 5
  width: 32
  neighbours: 12
