name: luva
model: null # the shipped weights
iterations: null # all layers
