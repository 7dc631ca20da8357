from . import photonics as photonics
from . import plots as plots
from . import problems as problems
from .analysis.verification import Verification as Verification
from .api import load as load
from .api import run as run
from .api import status as status
from .api import submit as submit
from .campaign.controller.status import Status as Status
from .campaign.store.rows import Row as Row
from .errors import CampaignError as CampaignError
from .errors import InputError as InputError
from .optimize.answer.recommendation import ConstraintOutcome as ConstraintOutcome
from .optimize.answer.recommendation import Recommendation as Recommendation
from .optimize.answer.recommendation import Reliability as Reliability
from .optimize.answer.recommendation import TradeOff as TradeOff
from .optimize.methods import register_method as register_method
from .optimize.optimizer import Optimizer as Optimizer
from .optimize.problem.history import Trial as Trial
from .result import Result as Result
from .study import Study as Study
from .surrogate.estimator import Kriging as Kriging

__version__: str
