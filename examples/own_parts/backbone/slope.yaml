_target_: mine.Slope
name: slope
degree: 1
