"""From a pandapower network to a plotted transfer limit. Needs the extra `pandapower`.

python examples/pandapower_transfer.py    writes transfer_limit.html
"""

import pandapower.networks
import pandas as pd
import plotly.express

import nosepoint

net = pandapower.networks.case39()
network = nosepoint.change_case(net, scale_load={"area:3": 0.9})  # pandapower's zones serve as areas
lines = [f"line {index}" for index in (2, 3, 4, 6)]  # by their index in net.line
found = nosepoint.transfer(network, source="area:2", sink="area:3", outages=lines, ratings=False)

ranking = pd.DataFrame(found.ranking)
print(ranking[["equipment", "secure_transfer_mw", "criterion", "element"]])

voltages = pd.DataFrame(found.curve.voltage_pu, index=found.curve.transfer_mw)
labels = {"index": "Transfer into area 3, MW", "value": "Voltage, pu", "variable": "Bus"}
figure = plotly.express.line(voltages, labels=labels)
limit = f"secure to {found.secure_transfer_mw:.0f} MW, after {ranking.equipment[0] or 'no outage'}"
figure.add_vline(found.secure_transfer_mw, line_dash="dash", annotation_text=limit)
figure.write_html("transfer_limit.html")
