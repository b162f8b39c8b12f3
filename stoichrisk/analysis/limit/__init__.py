"""The deterministic limit: do the paths converge to the ODE as the volume grows?"""
