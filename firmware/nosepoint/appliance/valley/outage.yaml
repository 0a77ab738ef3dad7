description: A circuit is lost and the voltages look fine, but the tap changers will bring the valley down.
network: valley.m
machines: machines.csv
tap_changers: tap_changers.csv
duration_s: 180
pmus: {buses: [3, 5, 6, 7, 8], frames_per_second: 10, nominal_hz: 50}
on_trip:
  1: {buses: [11], shed_percent: 20}
events:
  - outage: {at_s: 5, branch: 3}
