"""What effect does the model expect, on average and in each study?"""

from metaformula.prediction.blup import blup, ranef
from metaformula.prediction.predict import predict, predict_rma

__all__ = ["blup", "predict", "predict_rma", "ranef"]
