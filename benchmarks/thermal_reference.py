"""Prints the figures that test_transformer_ageing.py holds. It needs transformer-thermal-model 0.6.0."""

import pandas as pd
from transformer_thermal_model.aging import aging_rate_profile
from transformer_thermal_model.cooler import CoolerType
from transformer_thermal_model.model import Model
from transformer_thermal_model.schemas import InputProfile, UserTransformerSpecifications
from transformer_thermal_model.schemas.thermal_model.initial_state import InitialLoad
from transformer_thermal_model.transformer import PaperInsulationType, PowerTransformer

LOADS = [0.6, 0.6, 1.4, 1.4, 0.2, 1.0, 1.7, 0.0]

# With its three k at 1 and a steady ambient, IEC 60076-7 has the equations of IEEE C57.91.
specifications = UserTransformerSpecifications(
    load_loss=5000,
    no_load_loss=1000,
    nom_load_sec_side=1,
    amb_temp_surcharge=0,
    top_oil_temp_rise=55,
    winding_oil_gradient=25,
    hot_spot_fac=1,
    time_const_oil=180,
    time_const_windings=5,
    oil_exp_x=0.8,
    winding_exp_y=1.6,
    oil_const_k11=1,
    winding_const_k21=1,
    winding_const_k22=1,
)
profile = InputProfile.create(
    datetime_index=pd.date_range("2020-01-01", periods=len(LOADS), freq="15min"),
    load_profile=LOADS,
    ambient_temperature_profile=[30.0] * len(LOADS),
)
transformer = PowerTransformer(user_specs=specifications, cooling_type=CoolerType.ONAN)
found = Model(profile, transformer, InitialLoad(initial_load=LOADS[0])).run()
ageing = aging_rate_profile(found.hot_spot_temp_profile, PaperInsulationType.THERMAL_UPGRADED)
for series in (found.top_oil_temp_profile, found.hot_spot_temp_profile, ageing):
    print([float(f"{value:.9g}") for value in series])
