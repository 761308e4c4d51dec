name: fplinq-schedule
threshold: 0.25
iterations: 100
