"""From what is known at a point to what the run does next. Every verdict is reached here."""

from enum import Enum, auto
from typing import Protocol

_WAITS_TO_RESTART = 2


class Action(Enum):
    """The first five keep the run going."""

    GO_ON = auto()
    ADAPT = auto()  # to the noise just measured, with central differences if there is no `jac`
    EXTRAPOLATE = auto()  # cancel the truncation error of central differences
    RESTART = auto()  # forget the metric
    LEAVE = auto()  # for a lower point
    SUCCEED = auto()
    WRONG_GRADIENT = auto()
    UNBOUNDED = auto()
    BLIND = auto()
    STALL = auto()


class Facts(Protocol):
    """What `decide` may ask. A fact that costs evaluations is measured when it is asked for."""

    @property
    def converged(self) -> bool:
        """A tolerance is met."""

    @property
    def in_doubt(self) -> bool:
        """The gradient may be off by more than that tolerance."""

    @property
    def ill_adapted(self) -> bool:
        """The noise is not as assumed, or differences are forward."""

    @property
    def contradicted(self) -> bool:
        """The values of f refute `jac`."""

    @property
    def in_noise(self) -> bool:
        """Each entry of the gradient is within its own error."""

    @property
    def nothing_to_gain(self) -> bool:
        """No slope is enough to lower f measurably."""

    @property
    def blind(self) -> bool:
        """Every difference vanished in the noise."""

    @property
    def running_away(self) -> bool:
        """x is huge, and f still falls further out."""

    @property
    def lower_nearby(self) -> bool:
        """f is lower somewhere that the run has not looked."""

    @property
    def unresolved(self) -> bool:
        """Forward differences show no response to some variable."""

    @property
    def can_extrapolate(self) -> bool:
        """Central differences have their truncation error."""

    @property
    def can_restart(self) -> bool:
        """The metric may be forgotten, and f has fallen since it last was."""

    @property
    def restarted(self) -> bool:
        """It has been forgotten before."""

    @property
    def waits(self) -> float:
        """Idle spells since f last fell; infinite if no step is left."""

    @property
    def patience(self) -> int:
        """The most idle spells that are worth sitting out."""


def decide(facts: Facts) -> Action:
    """Return what follows a tolerance that is met, or a spell without progress."""
    if facts.converged and not facts.in_doubt:
        return _unless_lower(facts, Action.SUCCEED)
    # First make sure of the gradient.
    if facts.ill_adapted:
        return Action.ADAPT
    if facts.contradicted:
        retry = facts.can_restart and not (facts.restarted or facts.converged)
        return Action.RESTART if retry else Action.WRONG_GRADIENT
    if facts.converged or facts.in_noise:
        return _at_the_limit(facts, Action.SUCCEED)
    # It is real. Rule out, in order of cost, what may keep the run from following it.
    if facts.can_extrapolate:
        return Action.EXTRAPOLATE
    if facts.waits > _WAITS_TO_RESTART and facts.can_restart:
        return Action.RESTART
    if facts.waits <= facts.patience:
        return Action.GO_ON
    return _at_the_limit(facts, Action.SUCCEED if facts.nothing_to_gain else Action.STALL)


def _at_the_limit(facts: Facts, verdict: Action) -> Action:
    """End a run that precision stops, unless that has another cause."""
    if facts.running_away:
        return Action.UNBOUNDED
    return _unless_lower(facts, Action.BLIND if facts.blind else verdict)


def _unless_lower(facts: Facts, verdict: Action) -> Action:
    """A stationary point need not be a minimum."""
    if facts.lower_nearby:
        return Action.LEAVE
    return Action.ADAPT if facts.unresolved else verdict
