"""Functions of the parameters, from the bound to the estimate."""

import json

import numpy as np
import pytest
from support import X, Y, Z, case

import qcombopt
from qcombopt import Channel, InputError, Problem, design, estimate, sample, solve

ARMS = """
[channel]
hamiltonian = [["a", 0], [0, "b"]]
[parameters]
a = 0.1
b = 0.2
[objective]
targets = { difference = "a - b" }
"""
REDUNDANT = """
[channel]
hamiltonian = "w * Z / 2"
jumps = ["sqrt(g1) * Z", "sqrt(g2) * Z"]
[parameters]
w = 1
g1 = 0.05
g2 = 0.02
[objective]
weights = [1, 0, 0]
"""


def loaded(tmp_path, text, **overrides):
    (tmp_path / "problem.toml").write_text(text)
    return qcombopt.load_problem(tmp_path / "problem.toml", **overrides)


def test_an_interferometer_gives_only_the_difference(tmp_path, cli):
    (tmp_path / "arms.toml").write_text(ARMS)
    designed = cli("design", tmp_path / "arms.toml", "--out", tmp_path / "out", "--json").json
    assert (designed["bound"], designed["achieved"]) == pytest.approx((1, 1), rel=1e-3)
    assert (designed["qubits"], designed["cx"]) == (1, 0)
    checked = cli("validate", tmp_path / "out", "--shots", 5000)
    assert checked.status == 0 and "bias of difference" in checked.out
    assert "<td>difference</td><td>-0.1</td>" in (tmp_path / "out/report.html").read_text()
    counts = sample(qcombopt.load(tmp_path / "out"), 40_000, at={"a": 0.45, "b": 0.5})
    (tmp_path / "counts.json").write_text(json.dumps(counts))
    found = cli("estimate", tmp_path / "out", tmp_path / "counts.json", "--json").json
    assert list(found["estimate"]) == ["difference"] and found["not_estimated"] == ["a", "b"]
    assert found["stderr"]["difference"] == pytest.approx(1 / 200, rel=0.02)
    assert found["estimate"]["difference"] == pytest.approx(-0.05, abs=4 / 200)
    stored = json.loads((tmp_path / "out/estimator.json").read_text())["targets"]["difference"]
    assert stored == {"value": pytest.approx(-0.1), "gradient": [1, -1]}


def test_redundant_nuisance_rates_cost_nothing(tmp_path):
    experiment = design(loaded(tmp_path, REDUNDANT))
    assert experiment.achieved == pytest.approx(np.exp(4 * 0.07), rel=1e-3)
    assert qcombopt.validate(experiment, shots=2000).passed
    found = estimate(experiment, sample(experiment, 10_000, at={"w": 1.03}))
    assert found.not_estimated == ("g1", "g2")
    assert abs(found.values["w"] - 1.03) < 4 * found.stderr["w"]


def test_a_target_that_cannot_be_estimated_is_named(tmp_path):
    with pytest.raises(InputError, match="total"):
        solve(loaded(tmp_path, ARMS, targets={"difference": "a - b", "total": "a + b"}))


def test_targets_are_weights_in_other_words():
    gradient = np.array([[1, 2, 0], [0, 1, -1]])
    by_name = case("magnetometry", targets={"u": "alpha + 2 * theta", "v": "theta - phi"}, uses=1)
    weighted = case("magnetometry", weights=gradient.T @ np.diag([1, 3]) @ gradient, uses=1)
    found = solve(by_name.replace(weights=[1, 3]), bound="nh").value
    assert found == pytest.approx(solve(weighted, bound="nh").value, rel=1e-6)


def test_a_curved_target_appears_beside_the_parameters_and_its_intervals_cover():
    targets = {"x": "alpha * sin(theta) * cos(phi)", "y": "alpha * sin(theta) * sin(phi)"}
    experiment = design(case("noiseless", targets={**targets, "z": "alpha * cos(theta)"}))
    truth = {"alpha": 2.52, "theta": 1.29, "phi": 0.8}
    true_x = 2.52 * np.sin(1.29) * np.cos(0.8)
    counts = sample(experiment, 10**6, at=truth)
    p, rng = np.array(list(counts.values())) / 1e6, np.random.default_rng(0)
    found = [estimate(experiment, dict(zip(counts, rng.multinomial(2000, p)))) for _ in range(60)]
    assert list(found[0].values) == ["alpha", "theta", "phi", "x", "y", "z"]
    assert sum(each.intervals["x"][0] < true_x < each.intervals["x"][1] for each in found) >= 52
    scatter = np.std([each.values["x"] for each in found])
    assert found[0].stderr["x"] == pytest.approx(scatter, rel=0.25)


def test_a_sum_of_rare_rates_with_no_event_ends_at_the_rule_of_three():
    def kraus(px, py, pz):
        weights = np.sqrt([1 - px - py - pz, px, py, pz])
        return weights[:, None, None] * np.array([np.eye(2), X, Y, Z])

    rates = Channel.from_function(kraus, {"px": 1e-4, "py": 1e-4, "pz": 1e-4})
    experiment = design(Problem(rates, targets={"total": "px + py + pz"}))
    counts = sample(experiment, 1000, at={"px": 0, "py": 0, "pz": 0})
    low, high = estimate(experiment, counts).intervals["total"]
    assert low <= 1e-12 and high == pytest.approx(3 / 1000, rel=0.05)


def test_with_a_prior_the_target_has_a_posterior(tmp_path):
    experiment = design(loaded(tmp_path, ARMS, prior=0.2, shots=100), effort=0.2)
    # One qubit learns a phase with Fisher information 1, and the prior adds 1 / (2 * 0.2^2).
    assert experiment.risk == pytest.approx(100 / (100 + 12.5), rel=0.05)
    found = estimate(experiment, sample(experiment, 10_000, at={"a": 0.3, "b": 0.1}))
    assert found.stderr["difference"] == pytest.approx(0.01, rel=0.1)
    assert found.stderr["a"] == pytest.approx(0.2 / 2**0.5, rel=0.1)
    assert found.values["difference"] == pytest.approx(0.2, abs=0.04)
    assert experiment.problem.replace(prior=found).prior.covariance.shape == (2, 2)


@pytest.mark.parametrize("options", [{"max_cx": 2}, {"cx_error": 0.01}])
def test_gate_level_design_spends_nothing_on_the_sum(tmp_path, options):
    experiment = design(loaded(tmp_path, ARMS, uses=2), effort=0.2, **options)
    assert (experiment.cx, experiment.achieved) == (0, pytest.approx(0.25, rel=1e-3))


@pytest.mark.parametrize("method", ["auto", "linear", "ml"])
def test_what_a_devices_noise_shows_faintly_does_not_spoil_a_target(method, faintly_seen):
    experiment, truth = faintly_seen, {"a": 0.15, "b": 0.17, "c": 0.31}
    for shots in (1000, 100_000):
        found = estimate(experiment, sample(experiment, shots, at=truth), method=method)
        expected = np.sqrt(experiment.achieved / shots)
        assert found.stderr["mean"] == pytest.approx(expected, rel=0.1)
        assert np.ptp(found.intervals["mean"]) == pytest.approx(3.92 * expected, rel=0.1)
        assert abs(found.values["mean"] - 0.21) < 4 * expected
    at_the_design_point = estimate(experiment, sample(experiment, 1000), method=method)
    assert "outside the range" not in " ".join(at_the_design_point.warnings)


@pytest.fixture(scope="module")
def faintly_seen():
    network = Channel.from_hamiltonian(
        "(a*ZII + b*IZI + c*IIZ) / 2", {"a": 0.1, "b": 0.2, "c": 0.3}
    )
    problem = Problem(network, targets={"mean": "(a + b + c) / 3"})
    return design(problem, backend="fake_kyiv", effort=0.05)
