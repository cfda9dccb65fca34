"""Least squares that choose their own prior and noise model, sample by sample, by the evidence for each.

regressors.py         the network, and the regressors that are formed from its features
noise_models.py       the noise models, each with its own running sums of squares
sample_weights.py     how much a sample counts, and when to forget
hypotheses.py         what may be assumed of a plant, and how likely that is beforehand
evidence.py           how well a hypothesis explains the sums, and the weights that follow from it
hypothesis_search.py  the search for the best hypothesis
learner.py            one sample's work, from measurement to model
feedback_features.py  how FeedbackESN and RLS call on all that
"""
