name: itlinq
margin_db: 25.0
eta: 0.7
