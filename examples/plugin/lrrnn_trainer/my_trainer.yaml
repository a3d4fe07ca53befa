_target_: my_lab.MyTrainer
clip: 0.999
