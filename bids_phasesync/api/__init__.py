"""The array functions and their results. `bids_phasesync` exports them."""
