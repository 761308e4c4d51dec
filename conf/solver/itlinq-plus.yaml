name: itlinq-plus
eta: 0.9
gamma: 0.1
power_control: false
