name: flashlinq
threshold_db: 9.0
