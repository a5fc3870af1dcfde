# A rival on partly labelled images: a Gaussian blur of the revealed labels.
_target_: spadapt.experiments.wheat.rivals.BlurRival
name: blur
logistic: false
widths: [0.025, 0.035, 0.05, 0.07, 0.1, 0.14, 0.2]  # neighbouring patches are 1/15 apart
shrinkages: [0.03, 0.1, 0.3, 1.0, 3.0]
