defaults: [itu, _self_]
shadowing_db: 8
fading: true
