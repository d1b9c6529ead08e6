"""How a system becomes expected ink: markers, tone curves, the likelihood and its fit."""
