# The one list of public names. __init__.py reads it too.
from numerics.claims.thresholds import Threshold as Threshold
from numerics.claims.verdicts import Verdict as Verdict
from numerics.solutions.records import Branch as Branch
from numerics.solutions.records import BranchPoint as BranchPoint
from numerics.solutions.records import Line as Line
from numerics.solutions.records import Region as Region
from numerics.solutions.records import Solution as Solution
from numerics.solutions.records import SpecialPoint as SpecialPoint
from numerics.solutions.records import Transition as Transition
from replica.claims import check_file as check_file
from replica.model import Model as Model
from replica.results.checked import Thresholds as Thresholds
from replica.results.checked import Verdicts as Verdicts
from replica.results.derived import Derivation as Derivation
from replica.results.instances import Instance as Instance
from replica.results.instances import Run as Run
from replica.results.loading import load_result as load_result
from replica.results.simulated import Evolution as Evolution
from replica.results.simulated import Simulation as Simulation
from replica.results.simulated import Sweep as Sweep
from replica.results.solved import Branches as Branches
from replica.results.solved import Landscape as Landscape
from replica.results.solved import PhaseDiagram as PhaseDiagram
from replica.results.solved import Solutions as Solutions
from replica.results.solved import Transitions as Transitions
from symbolic.algebra.functions import H as H
from symbolic.algebra.gaussian import GaussianAverage as GaussianAverage
from symbolic.errors import InputError as InputError
from symbolic.errors import NoAnswerError as NoAnswerError
from symbolic.errors import ReplicaError as ReplicaError
from symbolic.models.channels import Channel as Channel
from symbolic.models.priors import Prior as Prior
from symbolic.printing.latex import as_latex as as_latex
from symbolic.printing.text import as_text as as_text

__version__: str
