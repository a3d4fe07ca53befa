# k-means. The count is chosen as for `gmm`.
defaults:
  - /schema/clustering/kmeans@_here_
