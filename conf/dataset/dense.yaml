defaults: [itu, _self_]
links: 100
