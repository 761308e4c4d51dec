"""One network with too many gains to hold."""
