# The tutorial's network: four switches in a ring, with a host on each.
topology:
  switches: [s1, s2, s3, s4]
  hosts: [h1, h2, h3, h4]
  links:
    - [s1, s2]
    - [s2, s3]
    - [s3, s4]
    - [s4, s1]
    - [h1, s1]
    - [h2, s2]
    - [h3, s3]
    - [h4, s4]

# Any other group is set up with BIER when someone sends to it.
groups:
  - {name: trees, address: 239.2.2.2, source: h1, transport: seet}
