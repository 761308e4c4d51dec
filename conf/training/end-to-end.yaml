defaults: [layer-wise, _self_]
layer_wise: false
updates: 3000
validate_every: 100
