# The house of the heat pump paper, in kW, kWh and °C. Its text gives only the ends of the power
# curves, so they are taken to be straight from -15 to 30 °C.
pump: {min_modulation: 0.3, min_run_minutes: 10, min_rest_minutes: 5}
heating:
  capacity: 49
  threshold: 3.5
  loss_empty: 0.029
  loss_full: 0.0784
  curve:
    - {outside: -15, electrical: 2.11, thermal: 6.12}
    - {outside: 30, electrical: 3.48, thermal: 14.5}
hot_water:
  capacity: 4.65
  threshold: 2.325
  loss_empty: 0.00186
  loss_full: 0.00743
  curve:
    - {outside: -15, electrical: 3.3, thermal: 5.6}
    - {outside: 30, electrical: 5.23, thermal: 11.8}
immersion_heater: 5
start_cost: 5
