name: pricenet
starts: 8
polish: true
model: null # the shipped weights
