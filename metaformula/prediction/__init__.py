"""What effect does the model expect, on average and in each study?"""

from metaformula.prediction.blup import blup, ranef
from metaformula.prediction.predict import predict, predict_rma
from metaformula.prediction.residuals import resid, residuals
from metaformula.prediction.simulate import simulate

__all__ = ["blup", "predict", "predict_rma", "ranef", "resid", "residuals", "simulate"]
