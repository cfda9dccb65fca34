"""Plants given by two functions, of which the engine's steps and the controllers' rollouts are both made."""
