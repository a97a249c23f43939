"""Coverage with few events and near the end of a parameter's range, against closed forms."""

import numpy as np
import pytest
from scipy.stats import binom
from support import Z, damping, probabilities

import qcombopt
from qcombopt._estimation.events import mean_interval

SHOTS = 100_000


def designed(text, folder, **options):
    (folder / "problem.toml").write_text(text)
    return qcombopt.design(qcombopt.load_problem(folder / "problem.toml"), **options)


@pytest.fixture(scope="module")
def decay(tmp_path_factory):
    text = '[channel]\nhamiltonian="0*Z"\njumps=["sqrt(g)*SM"]\n[parameters]\ng=1e-6\n'
    return designed(text, tmp_path_factory.mktemp("decay"), max_cx=0, effort=0.05)


@pytest.fixture(scope="module")
def first_order_decay():
    slope = [np.diag([0, -0.5 / np.sqrt(1 - 1e-6)]), [[0, 0.5 / np.sqrt(1e-6)], [0, 0]]]
    channel = qcombopt.Channel.from_kraus(damping(1e-6), [slope], {"g": 1e-6})
    return qcombopt.design(qcombopt.Problem(channel), max_cx=0, effort=0.05)


def with_events(experiment, events, **options):
    rare = int(np.abs(experiment.shifts).argmax())
    return qcombopt.estimate(experiment, {rare: events, 1 - rare: SHOTS - events}, **options)


CASES = [("decay", method) for method in ("linear", "ml", "auto")] + [("first_order_decay", "auto")]


@pytest.mark.parametrize(("name", "method"), CASES)
def test_no_event_gives_the_rule_of_three(name, method, request):
    result = with_events(request.getfixturevalue(name), 0, method=method)
    assert result.intervals["g"] == (0, pytest.approx(3 / SHOTS, rel=0.02))
    assert result.stderr["g"] == pytest.approx(np.sqrt(1e-6 / SHOTS), rel=0.02)
    assert result.warnings == ()


@pytest.mark.parametrize(("name", "method"), CASES)
def test_rare_events_are_covered_at_every_rate(name, method, request):
    """The sum over the binomial law is exact, so there is no sampling noise."""
    experiment, events = request.getfixturevalue(name), np.arange(24)
    results = [with_events(experiment, int(k), method=method) for k in events]
    low, high = np.array([result.intervals["g"] for result in results]).T
    rates = np.geomspace(0.1, 10, 60)[:, None] / SHOTS
    coverage = (binom.pmf(events, SHOTS, rates) * ((low <= rates) & (rates <= high))).sum(axis=1)
    assert low.min() >= 0
    assert coverage.min() > 0.92
    assert 0.945 < coverage.mean() < 0.98


def dephased(phase, p):
    turn = np.diag(np.exp([-0.5j * phase, 0.5j * phase]))
    return [np.sqrt(1 - p) * turn, np.sqrt(p) * Z @ turn]


@pytest.fixture(scope="module")
def two_parameters():
    channel = qcombopt.Channel.from_function(dephased, {"phase": 0.4, "p": 0.002})
    return qcombopt.design(qcombopt.Problem(channel, weights=[1, 100]))


def coverage(experiment, truth, p, shots, repeats, **options):
    rows = np.random.default_rng(0).multinomial(shots, p.clip(0) / p.clip(0).sum(), repeats)
    results = [qcombopt.estimate(experiment, dict(enumerate(row)), **options) for row in rows]
    ends = np.array([list(result.intervals.values()) for result in results])
    return ((ends[..., 0] <= truth) & (truth <= ends[..., 1])).mean(axis=0), ends


@pytest.mark.parametrize(("method", "rate"), [("linear", 0.002), ("ml", 0.0), ("auto", 0.004)])
def test_a_rare_rate_beside_a_phase(method, rate, two_parameters):
    truth = np.array([0.4, rate])
    p = probabilities(two_parameters.qasm(), dephased(*truth))
    covered, ends = coverage(two_parameters, truth, p, 500, 24, method=method)
    assert covered.min() >= 0.875
    assert ends[:, 1].min() >= 0
    # No wider than a few events need.
    assert np.median(ends[:, 1, 1]) < 10 / 500


def test_a_rate_below_a_noise_floor_stops_at_zero(decay):
    """With readout errors of 2% the counts are many, and half of all linear estimates negative."""
    rare = int(np.abs(decay.shifts).argmax())
    p = np.where(np.arange(2) == rare, 0.02, 0.98)
    readout = [{"P(0|1)": 0.02, "P(1|0)": 0.02}]
    covered, ends = coverage(decay, np.array([1e-6]), p, 10_000, 60, readout=readout)
    assert covered[0] >= 0.93
    assert ends.min() == 0
    assert ends[:, 0, 1].min() > 5e-4
    below = {rare: 170, 1 - rare: 9830}
    assert qcombopt.estimate(decay, below, readout=readout).values["g"] >= 0
    linear = qcombopt.estimate(decay, below, readout=readout, method="linear")
    assert linear.values["g"] < 0 <= linear.intervals["g"][0] < linear.intervals["g"][1]
    assert "outside its physical range" in linear.warnings[-1]


def test_validate_covers_when_it_sees_no_event(decay):
    for seed in range(3):
        validation = qcombopt.validate(decay, shots=2000, seed=seed)
        assert validation.interval[0] <= validation.achieved <= validation.interval[1]
        for row in validation.off_point:
            assert abs(row.bias[0] - row.exact_bias[0]) < 2 * row.bias_stderr[0]


@pytest.mark.parametrize("rare", [1e-4, 2e-3, 3.5e-3, 0.2])
def test_the_interval_of_a_mean_covers(rare):
    p, values = np.array([0.6, 0.4 - rare, rare]), np.array([1.0, 2.0, 1e4])
    rows = np.random.default_rng(0).multinomial(1000, p, 300)
    low, high = np.array([mean_interval(row, values) for row in rows]).T
    assert np.mean((low <= p @ values) & (p @ values <= high)) > 0.92
    # It is no wider than the normal interval, but for a few events.
    normal = 3.92 * np.sqrt(p @ (values - p @ values) ** 2 / 1000)
    assert np.median(high - low) < 1.05 * normal + 4 * 1e4 / 1000 * (rare < 0.1)
