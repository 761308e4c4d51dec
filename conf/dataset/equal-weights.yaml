defaults: [itu, _self_]
weights: equal
