"""Learning a model from a log: search for settings, train small networks on free-run error, merge them."""
