_target_: models.Neighbours
name: neighbours
count: 3
