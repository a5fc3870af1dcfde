_target_: spadapt.backbones.chronos.Chronos
name: chronos
model: amazon/chronos-bolt-small
revision: a910a04544e1ca518777f0ebc30f0ca2a0ea08bb
horizon: 7  # not a whole day of 3-hourly steps, so that each lead meets every hour
context: 2048
