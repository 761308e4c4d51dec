defaults: [itu, _self_]
weights: skewed
