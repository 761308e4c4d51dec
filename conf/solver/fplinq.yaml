name: fplinq
iterations: 100
initial_power: 1.0
