# A rival on partly labelled images: logistic regression on the first stage's blurred errors.
defaults:
  - blur
  - _self_

name: blur_logistic
logistic: true
shrinkages: [0.3, 1.0, 3.0, 10.0]
