_target_: models.Perceptron
name: perceptron
width: 16
