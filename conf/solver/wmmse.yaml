name: wmmse
iterations: 100
initial_power: 1.0
