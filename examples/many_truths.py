"""Average over random truths, for a short window in cohorts of three or a long one in twos."""

import trialsim

results = trialsim.simulate(
    design=["boin", "tite-boin", "tite-crm"],
    scenario={"random": {"count": 20}, "accrual": {"rate": 0.75}},
    protocol={"doses": 5, "max_patients": 24, "target": 0.25},
    sweep={("protocol.dlt_window", "protocol.cohort_size"): [(4, 3), (12, 2)]},
    time_unit="week",
    trials=100,
)
shown = ["design", "protocol.dlt_window", "correct_selection", "correct_selection_se", "duration"]
print(results.averaged()[shown].round(3).to_string(index=False))
