defaults: [itu, _self_]
d_min_m: 60
