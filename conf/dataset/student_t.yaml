# The bistable network with jointly Student-t (m, n): ν = 3 and the same covariance.
defaults:
  - /schema/dataset/student_t@_here_
