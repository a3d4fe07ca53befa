_target_: bursty.Bursty
steps: 300
