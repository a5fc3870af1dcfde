_target_: models.Latest
name: latest
horizon: 4
