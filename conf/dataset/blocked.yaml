defaults: [itu, _self_]
shadowing_db: 12
blocked_share: 0.75
blocked_direct_share: 0.2
