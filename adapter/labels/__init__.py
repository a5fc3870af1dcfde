"""Prediction of binary, multilabel and multiclass responses.

The fit has four stages. With under five labelled steps and no validation panel, only the first.

1. Training: the mean and the Matérn kernel, by the marginal likelihood of expectation propagation.
2. Training: the site biases and the basis, from all the labels. Under Böhning's bound, the best
   basis is the Gaussian one of the working residuals, the likelihood's gradient over ¼, stacked
   over the classes.
3. Validation: the rank and the penalties where they are "auto", by marginal likelihood.
4. Validation: the weights of baseline, biases and basis, and the kernel again, with the first
   stage as a prior.

Each marginal likelihood is a sum over a sample of small blocks of labels, dense and sparse. Each
Matérn variance and the basis's mean variance is capped at about 20, in squared log odds.
"""
