_target_: my_lab.MySession
trials: 40
