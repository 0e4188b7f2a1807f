# The cement plant of Bazan et al., as the production paper's Tables 7 and 8 have it.
# Goods are in tonnes, rates in tonnes an hour, and `energy` in MWh a tonne.
storages:
  - {name: blending bed, min: 200, max: 1800}
  - {name: raw meal, min: 200, max: 1800}
  - {name: clinker, min: 2000, max: 18000, start: 10000}
  - {name: cement, min: 2000, max: 18000}
devices:
  - name: crusher
    modes: [{max_rate: 200, energy: 0.0016, makes: {blending bed: 1}}]
  - name: raw mill
    modes: [{max_rate: 200, energy: 0.01, takes: {blending bed: 0.8}, makes: {raw meal: 1}}]
  - name: kiln
    modes: [{rate: 95, energy: 0.017, takes: {raw meal: 1.52}, makes: {clinker: 1}}]
    mandatory: always
  - name: grinder
    modes: [{max_rate: 200, energy: 0.033, takes: {clinker: 0.95}, makes: {cement: 1}}]
consumers:
  - {name: dispatch, takes: {cement: 100}}
