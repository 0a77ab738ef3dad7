# An AGX Orin with two concentrators, an N-1 alarm, trips by GOOSE and Modbus, and a stream for the control room.
# The network and addresses are examples. GOOSE needs CAP_NET_RAW: see nosepoint.service.
board: ../boards/agx-orin.yaml
network: case39
streams:
  - {url: "tcp://192.0.2.10:4712", id: 7}
  - {url: "udp://192.0.2.11:4713", id: 8}
concentrator: {frames_per_second: 60, wait_s: 0.05}
sps:
  mode: shadow  # `armed` once `nosepoint check` and `nosepoint selftest` have passed
  n1_alarm_below_percent: 5
  choose: by_sensitivity
  stages:
    - {name: West, shed_mw: {4: 150, 7: 70, 8: 150}}
    - {name: East, shed_mw: {15: 100, 16: 100, 20: 200}}
outputs:
  goose: {interface: eth1, vlan: 5}
  modbus: {host: 192.0.2.2, port: 5020}
output_stream: {url: "tcp://192.0.2.2:4714", id: 1}
scada:
  iec104: {host: 192.0.2.2, masters: [192.0.2.20]}
journal:
  directory: /var/lib/nosepoint/control-centre
  ring_megabytes: 4096
pmus:
  BUS 2:
    bus: 2
    voltage: V
    branches: {I BR1: 1, I BR3: 3, I BR4: 25, I BR5: 30}
  BUS 4:
    bus: 4
    voltage: V
    load: I LOAD
    branches: {I BR6: 3, I BR8: 5, I BR9: 14}
  BUS 6:
    bus: 6
    voltage: V
    branches: {I BR10: 5, I BR12: 7, I BR13: 11, I BR14: 31}
  BUS 7:
    bus: 7
    voltage: V
    load: I LOAD
    branches: {I BR12: 6, I BR15: 8}
  BUS 9:
    bus: 9
    voltage: V
    load: I LOAD
    branches: {I BR16: 8, I BR17: 39}
  BUS 10:
    bus: 10
    voltage: V
    branches: {I BR18: 11, I BR19: 13, I BR20: 32}
  BUS 13:
    bus: 13
    voltage: V
    branches: {I BR19: 10, I BR22: 12, I BR23: 14}
  BUS 16:
    bus: 16
    voltage: V
    load: I LOAD
    branches: {I BR25: 15, I BR26: 17, I BR27: 19, I BR28: 21, I BR29: 24}
  BUS 17:
    bus: 17
    voltage: V
    branches: {I BR26: 16, I BR30: 18, I BR31: 27}
  BUS 19:
    bus: 19
    voltage: V
    branches: {I BR27: 16, I BR32: 20, I BR33: 33}
  BUS 20:
    bus: 20
    voltage: V
    load: I LOAD
    branches: {I BR32: 19, I BR34: 34}
  BUS 22:
    bus: 22
    voltage: V
    branches: {I BR35: 21, I BR36: 23, I BR37: 35}
  BUS 23:
    bus: 23
    voltage: V
    load: I LOAD
    branches: {I BR36: 22, I BR38: 24, I BR39: 36}
  BUS 25:
    bus: 25
    voltage: V
    load: I LOAD
    branches: {I BR4: 2, I BR40: 26, I BR41: 37}
  BUS 26:
    bus: 26
    voltage: V
    load: I LOAD
    branches: {I BR40: 25, I BR42: 27, I BR43: 28, I BR44: 29}
  BUS 29:
    bus: 29
    voltage: V
    load: I LOAD
    branches: {I BR44: 26, I BR45: 28, I BR46: 38}
  BUS 34:
    bus: 34
    voltage: V
    generator: I GEN
    branches: {I BR34: 20}
  BUS 36:
    bus: 36
    voltage: V
    generator: I GEN
    branches: {I BR39: 23}
  BUS 37:
    bus: 37
    voltage: V
    generator: I GEN
    branches: {I BR41: 25}
  BUS 38:
    bus: 38
    voltage: V
    generator: I GEN
    branches: {I BR46: 29}
  BUS 39:
    bus: 39
    voltage: V
    load: I LOAD
    generator: I GEN
    branches: {I BR2: 1, I BR17: 9}
