name: viva
iterations: 100
step: 0.003
initial_power: 0.01
normalise: true
project: true
