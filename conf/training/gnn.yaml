defaults: [pricenet, _self_]
imitation: 0
batch_size: 32
gradient_clip: 0.3
learning_rate: 0.002
updates: 20000
