"""From R scripts to Python. The scripts that come out use `metaformula.porting.base`."""

from metaformula.porting.translate import port

__all__ = ["port"]
