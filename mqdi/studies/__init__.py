"""The paper's three studies, run again, with each published figure beside ours."""

from mqdi.studies._finance import finance
from mqdi.studies._liver import liver
from mqdi.studies._published import published
from mqdi.studies._reproduction import Reproduction
from mqdi.studies._simulation import simulation

__all__ = ["Reproduction", "finance", "liver", "published", "simulation"]
