"""How fast must patients come for the trial to finish in 18 months, four times out of five?"""

import trialsim

study = trialsim.Study(
    design=["3+3", "tite-boin", "tite-crm"],
    scenario="mtd-at-3",
    protocol={"doses": 5, "max_patients": 30, "target": 0.25, "dlt_window": "6 weeks"},
    time_unit="month",
    trials=400,
)
rates = trialsim.solve(
    study, "scenario.accrual.rate", between=(0.5, 10), step=0.1, finished_by=18, at_least=0.8
)
print(rates.round(3).to_string(index=False))
