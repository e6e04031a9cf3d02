"""The ways in which a cell ages, after O'Kane et al. (2022). Each population ages by itself.

Amounts are in mol for each m³ of electrode, so that their balances with the currents are linear
and hold to round-off.

    the SEI, on the surface and on cracks       sei.py
    plated and dead lithium                     plating.py
    pores that clog                             pores.py
    stress, swelling and cracks                 mechanics.py
    loss of active material                     material_loss.py
"""
