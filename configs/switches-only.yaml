# Four switches at the default addresses. The controller finds the links and hosts by itself:
#   treegate lab configs/ring.yaml --controller configs/switches-only.yaml
topology:
  switches: [s1, s2, s3, s4]
