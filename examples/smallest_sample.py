"""How many patients does each design need to find the right dose 60% of the time?"""

import trialsim

study = trialsim.Study(
    design=["boin", "tite-crm"],
    scenario="mtd-at-3",
    protocol={"doses": 5, "max_patients": 30, "cohort_size": 3, "target": 0.25, "dlt_window": 42},
    target_se={"correct_selection": 0.015},
)
sizes = trialsim.solve(
    study, "protocol.max_patients", (12, 90), step=3, measure="correct_selection", at_least=0.6
)
print(sizes.round(3).to_string(index=False))
