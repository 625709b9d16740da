"""Figures that the paper reports (Pacaud, Carpentier, Chancelier and De Lara, arXiv 2205.07700)."""

BILLS_EUR = {
    "winter": {"sddp": 4.38, "mpc": 4.59, "rule": 5.55},
    "spring": {"sddp": 1.46, "mpc": 1.45, "rule": 2.83},
    "summer": {"sddp": 0.10, "mpc": 0.18, "rule": 0.33},
}
OFFLINE_S = {"sddp": 50.0, "mpc": 0.0, "rule": 0.0}
DECISION_MS = {"sddp": 1.5, "mpc": 0.5, "rule": 0.005}
SUMMER_DAYS_WON = 0.93
PV_SIGMA_SHOWN = 0.2
