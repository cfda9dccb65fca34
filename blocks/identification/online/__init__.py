"""Least squares that choose their own prior and noise model, sample by sample, by the evidence for each.

docs/learner_equations.md has the method.

constants.py          every constant that was chosen by trial
regressors.py         the network, and the regressors that are formed from its features
noise_models.py       the noise models, each with its own running sums of squares
sample_weights.py     how much a sample counts, and when to forget
hypotheses.py         what may be assumed of a plant, and how likely that is beforehand
evidence.py           how well a hypothesis explains the sums, and the weights that follow from it
hypothesis_search.py  the search for the best hypothesis
posterior_model.py    the readout and draws that follow from it
gains.py              each input's gain, and how well it is known
probing.py            how much each input needs probing
gentle_start.py       the limits on a young model's moves
stranding.py          a linear model's turn, when the loop rests in the wrong place
learner.py            one sample's work, from measurement to model
feedback_features.py  what FeedbackESN hands to RLS
evidence_learner.py   how RLS and the controllers call on all that
migration.py          earlier checkpoints
"""
