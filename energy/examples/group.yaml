# The negotiation paper's 20 businesses: two sizes and two operating costs, with five opening times.
# Eight hours cost the usual rate, and two before and after them twice that. In kW, kWh and EUR/MWh.
limit: 4550
consumers:
  - {name: small-cheap-7, energy: 1200, power: 200, hours: &cheap7 [{during: 07:00-15:00, cost: 500}, {during: 05:00-17:00, cost: 1000}]}
  - {name: small-dear-7, energy: 1200, power: 200, hours: &dear7 [{during: 07:00-15:00, cost: 1000}, {during: 05:00-17:00, cost: 2000}]}
  - {name: large-cheap-7, energy: 3000, power: 500, hours: *cheap7}
  - {name: large-dear-7, energy: 3000, power: 500, hours: *dear7}
  - {name: small-cheap-8, energy: 1200, power: 200, hours: &cheap8 [{during: 08:00-16:00, cost: 500}, {during: 06:00-18:00, cost: 1000}]}
  - {name: small-dear-8, energy: 1200, power: 200, hours: &dear8 [{during: 08:00-16:00, cost: 1000}, {during: 06:00-18:00, cost: 2000}]}
  - {name: large-cheap-8, energy: 3000, power: 500, hours: *cheap8}
  - {name: large-dear-8, energy: 3000, power: 500, hours: *dear8}
  - {name: small-cheap-9, energy: 1200, power: 200, hours: &cheap9 [{during: 09:00-17:00, cost: 500}, {during: 07:00-19:00, cost: 1000}]}
  - {name: small-dear-9, energy: 1200, power: 200, hours: &dear9 [{during: 09:00-17:00, cost: 1000}, {during: 07:00-19:00, cost: 2000}]}
  - {name: large-cheap-9, energy: 3000, power: 500, hours: *cheap9}
  - {name: large-dear-9, energy: 3000, power: 500, hours: *dear9}
  - {name: small-cheap-10, energy: 1200, power: 200, hours: &cheap10 [{during: 10:00-18:00, cost: 500}, {during: 08:00-20:00, cost: 1000}]}
  - {name: small-dear-10, energy: 1200, power: 200, hours: &dear10 [{during: 10:00-18:00, cost: 1000}, {during: 08:00-20:00, cost: 2000}]}
  - {name: large-cheap-10, energy: 3000, power: 500, hours: *cheap10}
  - {name: large-dear-10, energy: 3000, power: 500, hours: *dear10}
  - {name: small-cheap-11, energy: 1200, power: 200, hours: &cheap11 [{during: 11:00-19:00, cost: 500}, {during: 09:00-21:00, cost: 1000}]}
  - {name: small-dear-11, energy: 1200, power: 200, hours: &dear11 [{during: 11:00-19:00, cost: 1000}, {during: 09:00-21:00, cost: 2000}]}
  - {name: large-cheap-11, energy: 3000, power: 500, hours: *cheap11}
  - {name: large-dear-11, energy: 3000, power: 500, hours: *dear11}
