"""The machines in service on each bus, summed into one, as the kernels' controls take them."""

from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray
from nosepoint.grid.network import Network, once_per_network
from nosepoint.grid.plants import plants_of
from nosepoint_kernels.controls import MachineData, field_current


@dataclass(frozen=True, eq=False)
class PlantControls:
    """One entry per bus. A plant's output is its Q, or with an OEL, (field current − 1) rating / xd."""

    machines: MachineData  # the rating is 0 unless every unit of the plant has an OEL
    most_output_pu: FloatArray
    droop: FloatArray  # of the voltage, for each per unit of output
    governor_share: FloatArray  # on any scale
    p_max_pu: FloatArray

    @property
    def has_oel(self) -> BoolArray:
        return self.machines.rating > 0

    def output_pu(self, generation_pu: ComplexArray, magnitude_pu: FloatArray) -> FloatArray:
        output, buses = generation_pu.imag.copy(), np.flatnonzero(self.has_oel & (magnitude_pu > 0))
        machines = MachineData(*(column[buses] for column in self.machines))
        field = field_current(machines, generation_pu.real[buses], output[buses], magnitude_pu[buses])
        output[buses] = (field - 1) * machines.rating / machines.xd
        return output


@once_per_network
def plant_controls_of(network: Network) -> PlantControls:
    units, data, plants, count = network.generators, network.machines, plants_of(network), len(network.buses)
    running, zeros = units.in_service & plants.present[units.bus], np.zeros(count)

    def summed(values: FloatArray) -> FloatArray:
        """NaN where a unit's value is not known."""
        return np.bincount(units.bus[running], values[running], count).astype(np.float64)

    if data is None:
        return PlantControls(MachineData(*[zeros] * 6), plants.q_max_pu, zeros, zeros, summed(units.p_max_pu))
    rating = summed(data.rating_pu)

    def mean(values: FloatArray) -> FloatArray:
        return np.divide(summed(values * data.rating_pu), rating, out=zeros + np.nan, where=rating > 0)

    reactances = [mean(values) for values in (data.xd_pu, data.xq_pu)]
    optional = [mean(np.nan_to_num(values)) for values in (data.xl_pu, data.saturation_m, data.saturation_n)]
    # The limiter acts through the regulator, whose gain leaves the field a little under the limit.
    held_pu = mean(data.field_limit_pu / (1 + np.nan_to_num(1 / data.avr_gain)))
    most_pu = (held_pu - 1) * rating / reactances[0]
    # The kernels take all of a bus's injection for the machine's.
    has_oel = (
        np.isfinite(most_pu + reactances[1]) & plants.regulates & (network.buses.fixed_injection_pu == 0)
    )
    return PlantControls(
        machines=MachineData(
            *(np.where(has_oel, column, 0.0) for column in (rating, *reactances, *optional))
        ),
        most_output_pu=np.where(has_oel, most_pu, plants.q_max_pu),
        droop=np.nan_to_num(reactances[0] / (rating * mean(data.avr_gain))),
        governor_share=summed(np.nan_to_num(data.governor_participation)),
        p_max_pu=summed(np.where(np.isnan(data.turbine_pu), units.p_max_pu, data.turbine_pu)),
    )
