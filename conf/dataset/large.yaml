defaults: [itu, _self_]
links: 200
side_m: 1000
