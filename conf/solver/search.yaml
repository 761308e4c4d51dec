name: search
effort: 1.0
seed: 0
