"""What the Markov chain and the ODE share."""
