name: gnn
model: null # the shipped weights
module:
  _target_: d2d_unfold.models.gnn.Gnn
