"""The 4-second aFRR cycle: CMO, imbalance netting, pricing and HVDC setpoints."""
