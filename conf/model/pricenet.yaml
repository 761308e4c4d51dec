# @package _global_
defaults:
  - override /dataset: mixed
  - override /training: pricenet
model:
  _target_: d2d_unfold.models.pricenet.PriceNet
  layers: 10
  width: 12
