name: full-power
