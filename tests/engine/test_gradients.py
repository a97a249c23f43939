import numpy as np
import pytest
from support import case, random_isometry

from qcombopt._bounds.state import SemidefiniteHead, state_bound
from qcombopt._circuits.layout import Layout
from qcombopt._engine.costs import Holevo
from qcombopt._engine.descent import log_error
from qcombopt._engine.heads import head_for, with_head
from qcombopt._engine.sensors import Sensors
from qcombopt._engine.teeth import TeethLandscape, improve, slots, wiring_for
from qcombopt._search.landscape import GateLandscape
from qcombopt._search.register import Register
from qcombopt._search.shallow import ShallowSearch

SETTINGS = [
    {"uses": 3, "energy": 0.2},
    {"strategy": "parallel", "energy": 0.1},
    {"strategy": "superposition"},
    {"uses": 4, "memory": 2, "identical_controls": True},
]


def assert_exact_gradient(landscape, x, rng, step=1e-6, tolerance=1e-5):
    direction = rng.normal(size=len(x)) / 10
    ahead, behind = (log_error(landscape, x + sign * step * direction)[0] for sign in (1, -1))
    slope = log_error(landscape, x)[1] @ direction
    assert slope == pytest.approx((ahead - behind) / (2 * step), rel=tolerance)


def random_wiring(problem, rng):
    side = 2 * slots(problem)[0][0]
    controls = 1 if problem.identical_controls else len(slots(problem)) - 1
    teeth = [random_isometry(rng, side, 1)[None]]
    teeth += [random_isometry(rng, 8, 4).reshape(2, 4, 4) for _ in range(controls)]
    return wiring_for(problem, Sensors(problem), teeth), teeth


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
@pytest.mark.parametrize("bound", ["sld", "holevo", "nh"])
def test_teeth(settings, bound):
    rng = np.random.default_rng(0)
    wiring, teeth = random_wiring(case("magnetometry", **settings), rng)
    head = head_for(bound, wiring.sensors.weights)
    landscape = TeethLandscape(wiring, head, with_head(head, teeth, wiring.state(teeth), rng))
    assert_exact_gradient(landscape, 1.1 * landscape.coordinates.start + 0.01, rng)


def test_the_gradient_of_the_semidefinite_programme():
    rng = np.random.default_rng(0)
    wiring, teeth = random_wiring(case("magnetometry"), rng)
    start = with_head(head_for("sld", wiring.sensors.weights), teeth, wiring.state(teeth), rng)
    landscape = TeethLandscape(wiring, SemidefiniteHead(wiring.sensors.weights, "nh"), start)
    assert_exact_gradient(landscape, landscape.coordinates.start, rng, 1e-3, 1e-3)


def test_the_smooth_holevo_error_meets_the_programme():
    rng = np.random.default_rng(0)
    wiring, teeth = random_wiring(case("magnetometry"), rng)
    state, head = wiring.state(teeth), Holevo(wiring.sensors.weights, 1e-4)
    smooth = improve(state, head, with_head(head, [], state, rng), 3000, 1e-14).error
    exact = state_bound(state, wiring.sensors.weights, "holevo").error
    assert exact <= smooth <= 1.001 * exact


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
@pytest.mark.parametrize("cx_error", [0, 0.01])
def test_gates(settings, cx_error):
    rng, problem = np.random.default_rng(1), case("magnetometry", **settings)
    search = ShallowSearch(problem, [Register(Layout(problem, 1, 1), cx_error)], rng, 1)
    ansatz = search._fresh(18)
    ansatz = ansatz.scrambled(range(len(ansatz.segments)), rng)
    landscape = GateLandscape(ansatz, search._sensors, 1e-3)
    assert_exact_gradient(landscape, ansatz.turns().ravel(), rng)
