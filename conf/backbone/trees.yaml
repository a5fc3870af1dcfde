_target_: spadapt.backbones.trees.Trees
name: trees
max_trees: 500
learning_rate: 0.05
max_leaves: 31
