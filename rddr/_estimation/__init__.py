"""Layer 5: the engines that turn samples into estimates, and the model of the errors that they share."""
