"""The numerical steps of MPPI: drawing noise, scoring rollouts and weighting them."""
