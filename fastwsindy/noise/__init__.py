"""The noise in the data: its form, its level, and what it does to the weak form.

its form, measured once      form, measuring, law, sensors, offsets, differences, probe
its level, at every step     tracker, levels
in the features              covariance, gains
in the Gram matrix           gram, cells
in the score                 score_covariance
"""
