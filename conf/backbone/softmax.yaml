_target_: spadapt.backbones.softmax.SoftmaxRegression
name: softmax
