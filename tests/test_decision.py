"""The stopping decision on scripted evidence, with no solver."""

import math

import pytest

from regmin.stopping.decision import Action, Facts, decide

COSTLY = {"ill_adapted", "contradicted", "in_noise", "nothing_to_gain", "running_away"}


class Script:
    """Facts that are false unless given, and that remember being asked."""

    def __init__(self, **given):
        self.given, self.asked = {"patience": 7} | given, set()

    def __getattr__(self, name):
        assert hasattr(Facts, name)
        self.asked.add(name)
        return self.given.get(name, False)


@pytest.mark.parametrize(
    ("facts", "waits", "action"),
    [
        ("converged", 0, "SUCCEED"),
        ("converged lower_nearby", 0, "LEAVE"),
        ("converged unresolved", 0, "ADAPT"),
        ("converged in_doubt", 0, "SUCCEED"),
        ("converged in_doubt ill_adapted", 0, "ADAPT"),
        ("converged in_doubt contradicted can_restart", 0, "WRONG_GRADIENT"),
        ("ill_adapted contradicted in_noise", 1, "ADAPT"),
        ("contradicted can_restart", 1, "RESTART"),
        ("contradicted can_restart restarted", 1, "WRONG_GRADIENT"),
        ("contradicted in_noise", 1, "WRONG_GRADIENT"),
        ("in_noise", 1, "SUCCEED"),
        ("in_noise blind", 1, "BLIND"),
        ("in_noise blind lower_nearby", 1, "LEAVE"),
        ("in_noise running_away lower_nearby", 1, "UNBOUNDED"),
        ("can_extrapolate can_restart", 3, "EXTRAPOLATE"),
        ("can_restart nothing_to_gain", 2, "GO_ON"),
        ("can_restart nothing_to_gain", 3, "RESTART"),
        ("nothing_to_gain", 7, "GO_ON"),
        ("nothing_to_gain", 8, "SUCCEED"),
        ("nothing_to_gain lower_nearby", math.inf, "LEAVE"),
        ("lower_nearby", math.inf, "LEAVE"),
        ("running_away", math.inf, "UNBOUNDED"),
        ("", math.inf, "STALL"),
    ],
)
def test_decide(facts, waits, action):
    assert decide(Script(waits=waits, **dict.fromkeys(facts.split(), True))) is Action[action]


def test_only_what_is_needed_is_measured():
    done, waiting = Script(converged=True), Script(waits=1)
    assert (decide(done), decide(waiting)) == (Action.SUCCEED, Action.GO_ON)
    assert not done.asked & COSTLY and "lower_nearby" not in waiting.asked
