defaults: [itu, _self_]
power_dbm: -20
