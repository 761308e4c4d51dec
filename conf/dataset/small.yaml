defaults: [itu, _self_]
links: 10
