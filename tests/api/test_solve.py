import json
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod

import karush
from karush import Constraints, InputError, Objective, Problem, Residuals
from support import ROOT

HS71 = 17.0140172892, [1.0, 4.74299964, 3.82114998, 1.37940829], [0.55229366, -0.16146857]
TIMES = np.linspace(0, 4, 9)
OBSERVED = 2.5 * np.exp(-1.3 * TIMES) + 0.01 * np.cos(7 * TIMES)


def cost(x):
    return x[0] * x[3] * x[:3].sum() + x[2]


def cost_gradient(x):
    return [x[3] * (x[:3].sum() + x[0]), x[0] * x[3], x[0] * x[3] + 1, x[0] * x[:3].sum()]


def cost_hessian(x):
    return [[2 * x[3], 0, 0, 0], [x[3], 0, 0, 0], [x[3], 0, 0, 0], [x[:3].sum() + x[0], x[0], x[0], 0]]


def rows(x):
    return [x.prod(), x @ x]


def rows_jacobian(x):
    return np.array([x.prod() / x, 2 * x])


def rows_hessian(x, weights):
    return weights[0] * x.prod() / np.outer(x, x) * (1 - np.eye(4)) + 2 * weights[1] * np.eye(4)


def hs71(order=1, objective=None, **changes):
    given = {"jacobian": rows_jacobian if order else None, "hessian": rows_hessian if order > 1 else None}
    objective = objective or Objective(
        cost, gradient=cost_gradient if order else None, hessian=cost_hessian if order > 1 else None
    )
    constraints = Constraints(
        **{"function": rows, "lower": [25, 40], "upper": [None, 40], **given, **changes}
    )
    return Problem(objective, [1, 5, 5, 1], lower=1, upper=5, constraints=constraints)


def assert_hs71(result):
    assert (result.status, result.success) == ("optimal", True), result.message
    assert result.objective == pytest.approx(HS71[0], abs=1e-5)
    assert result.x == pytest.approx(HS71[1], abs=1e-4)
    assert result.duals == pytest.approx(HS71[2], abs=1e-4)


def test_names_are_imported_when_first_used():
    script = "import karush, sys; assert 'numpy' not in sys.modules; karush.solve; "
    script += "assert 'scipy' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)
    assert all(hasattr(karush, name) for name in karush.__all__)
    assert not hasattr(karush, "Blocks")


def test_a_file_is_solved_silently_and_gives_the_commands_json(capsys):
    result = karush.solve(karush.read(ROOT / "problems" / "hs071.nl"), **{"Major iterations limit": 50})
    assert capsys.readouterr() == ("", "")
    assert result.objective == pytest.approx(HS71[0])
    variables = json.loads(pickle.loads(pickle.dumps(result)).to_json())["variables"]
    assert [(v["name"], v["value"], v["state"]) for v in variables] == [
        *zip(result.names, result.x, result.states, strict=True)
    ]


def test_print_level_gives_the_log(capsys):
    karush.solve(hs71(), print_level=2)
    log = capsys.readouterr().out
    assert "agree with differences" in log and "iter" in log and "Found a locally optimal point" in log


def test_options_that_do_nothing_are_not_taken_silently():
    with pytest.warns(UserWarning, match="no effect from hessian_updates"):
        karush.solve(hs71(2), algorithm="interior", hessian_updates=3)
    with pytest.raises(InputError, match=r"give it to karush\.read"):
        karush.solve(karush.read(ROOT / "problems" / "hs071.nl"), objective_number=0)
    assert karush.solve(karush.read(ROOT / "problems" / "hs071.nl", objective_number=0)).status == "feasible"


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("algorithm", ["auto", "interior", "interior-cg", "active-set", "sqp"])
def test_constrained_methods_take_any_derivatives(algorithm, order):
    assert_hs71(karush.solve(hs71(order), algorithm=algorithm))


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("algorithm", ["interior", "sqp"])
def test_a_missing_hessian_is_estimated_when_asked_for(algorithm, order):
    exact, estimated = (karush.solve(hs71(k), algorithm=algorithm, hessian="exact") for k in (2, order))
    assert_hs71(estimated)
    assert estimated.iterations <= exact.iterations + 1


@pytest.mark.parametrize("gradient", [None, rosen_der])
@pytest.mark.parametrize("algorithm", ["newton", "trust-region", "quasi-newton", "conjugate-gradient"])
def test_classical_methods_take_any_derivatives(algorithm, gradient):
    result = karush.solve(Problem(Objective(rosen, gradient=gradient), [-1.2, 1]), algorithm=algorithm)
    assert result.status == "optimal" and result.x == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("given", "algorithm"),
    [
        ({}, "sqp"),
        ({"hessian": rosen_hess}, "interior"),
        ({"hessian_product": rosen_hess_prod}, "interior-cg"),
    ],
)
def test_auto_uses_the_second_derivatives_that_exist(given, algorithm):
    result = karush.solve(Problem(Objective(rosen, gradient=rosen_der, **given), np.zeros(12)))
    assert (result.algorithm, result.status) == (algorithm, "optimal")
    assert result.x == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    "form",
    [
        {"jacobian": lambda x: sp.csc_array(rows_jacobian(x))},
        {"jacobian": lambda x: rows_jacobian(x).T.ravel(), "sparsity": ([0, 1] * 4, np.arange(8) // 2)},
        {"jacobian": lambda x: rows_jacobian(x).tolist(), "sparsity": sp.coo_matrix(np.ones((2, 4)))},
        {"jacobian": lambda x: np.where(np.eye(2, 4), np.nan, rows_jacobian(x))},
        {"hessian": lambda x, w: sp.triu(rows_hessian(x, w))},
        {
            "hessian": lambda x, w: rows_hessian(x, w)[np.tril_indices(4)],
            "hessian_sparsity": np.tril_indices(4),
        },
    ],
)
def test_matrices_in_every_form(form):
    result = karush.solve(hs71(2, **form), verify_level=3)
    assert_hs71(result)
    assert result.iterations <= karush.solve(hs71(2)).iterations + 1


def test_linear_parts_add_to_the_functions():
    objective = Objective(lambda x: cost(x) - x[2], linear=[0, 0, 1, 0])
    linear = sp.csr_array([[0, 0, 0, 0], [3.0, 0, 0, 0]])
    assert_hs71(karush.solve(hs71(0, objective, function=lambda x: rows(x) - linear @ x, linear=linear)))


@pytest.mark.parametrize("algorithm", ["simplex", "auto"])
def test_a_linear_program_needs_no_function(algorithm):
    constraints = [Constraints(linear=[[1, 1], [1, 3]], upper=[4, 6]), Constraints(linear=[1, 0], upper=3)]
    problem = Problem(Objective(linear=[3, 2]), [0, 0], lower=0, constraints=constraints, maximize=True)
    result = karush.solve(problem, algorithm=algorithm)
    assert result.objective == pytest.approx(11) and result.x == pytest.approx([3, 1])


def test_no_objective_asks_for_a_feasible_point():
    result = karush.solve(Problem(None, [1, 2], constraints=Constraints(lambda x: x @ x, lower=9, upper=9)))
    assert result.status == "feasible" and result.x @ result.x == pytest.approx(9)
    assert karush.solve(hs71(), feasible_point=True).status == "feasible"


def test_an_infeasible_problem_names_its_conflict():
    constraints = [
        Constraints(lambda x: [x @ x, x[0]], upper=[1, 7], names=["disc", "idle"]),
        Constraints(linear=[1, 1], lower=3, names=["far"]),
    ]
    result = karush.solve(Problem(rosen, [3, 3], constraints=constraints), iis=True)
    assert [(member["name"], member["bound"]) for member in result.iis] == [
        ("disc", "upper"),
        ("far", "lower"),
    ]
    assert result.iis == json.loads(result.to_json())["iis"] and not result.iis_proved


def residuals(x):
    return OBSERVED - x[0] * np.exp(-x[1] * TIMES)


def residuals_jacobian(x):
    return np.column_stack([-np.exp(-x[1] * TIMES), x[0] * TIMES * np.exp(-x[1] * TIMES)])


@pytest.mark.parametrize("jacobian", [None, residuals_jacobian])
@pytest.mark.parametrize("algorithm", ["auto", "levenberg-marquardt", "interior"])
def test_residuals_give_estimates_and_standard_errors(algorithm, jacobian):
    from scipy.optimize import curve_fit

    x, covariance = curve_fit(lambda t, a, b: a * np.exp(-b * t), TIMES, OBSERVED, [1, 1])
    problem = Problem(Residuals(residuals, jacobian=jacobian), [1, 1])
    result = karush.solve(problem, algorithm=algorithm, covariance="J")
    assert result.x == pytest.approx(x, rel=1e-5)
    assert result.objective == pytest.approx(residuals(x) @ residuals(x))
    assert result.covariance == pytest.approx(covariance, rel=1e-4)
    assert result.standard_errors == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-4)


def refuse(x):
    raise karush.Undefined


@pytest.mark.parametrize("say_so", [refuse, lambda x: math.nan, lambda x: -math.inf])
@pytest.mark.parametrize("algorithm", ["sqp", "interior"])
def test_undefined_points_shorten_the_step(algorithm, say_so):
    def objective(x):
        return 100 * x[0] - math.log(x[0]) if x[0] > 0 else say_so(x)

    assert karush.solve(Problem(objective, [3]), algorithm=algorithm).x == pytest.approx([0.01])
    nowhere = karush.solve(
        Problem(cost, np.ones(4), constraints=Constraints(say_so, lower=0)), algorithm=algorithm
    )
    assert nowhere.status == "evaluation_error" and "constraint c1" in nowhere.message


@pytest.mark.parametrize("kind", [KeyError, StopIteration, InputError, FloatingPointError])
@pytest.mark.parametrize("call", [1, 2, 9, 25])
def test_an_exception_reaches_the_caller_unchanged(kind, call):
    error, calls = kind("mine"), []

    def objective(x):
        calls.append(x)
        if len(calls) == call:
            raise error
        return cost(x)

    with pytest.raises(kind) as caught:
        karush.solve(hs71(0, objective), algorithm="interior")
    assert caught.value is error and error.__context__ is None and error.__cause__ is None
    assert caught.traceback[-1].name == "objective" and len(calls) == call


def test_callbacks_have_the_callers_error_state_and_their_own_arrays():
    states, kept, answer = [], [], np.zeros(2)

    def careless(x):
        states.append(np.geterr())
        answer[:] = rows(x)
        kept.append(x)
        for array in kept[-3:]:
            array[:] = np.nan
        return answer

    def watch(iteration):
        states.append(np.geterr())
        iteration.x[:] = iteration.duals[:] = iteration.constraint_values[:] = np.nan

    with np.errstate(all="raise", under="print"):
        assert_hs71(karush.solve(hs71(0, function=careless), callback=watch))
        assert all(state == np.geterr() for state in states)


def test_the_callback_sees_each_iterate_and_can_stop_the_solve():
    seen = []
    whole = karush.solve(hs71(0), callback=seen.append)
    assert [iteration.number for iteration in seen] == list(range(whole.iterations + 1))
    assert all(iteration.objective == pytest.approx(cost(iteration.x)) for iteration in seen)
    assert np.array_equal(whole.x, karush.solve(hs71(0)).x)
    stopped = karush.solve(hs71(), callback=lambda iteration: np.bool_(iteration.number == 2))
    assert (stopped.status, stopped.iterations, stopped.success) == ("stopped", 2, False)


@pytest.mark.parametrize("algorithm", ["sqp", "interior"])
def test_a_warm_start_saves_iterations(algorithm):
    problem = karush.read(ROOT / "problems" / "hs071.nl")
    first = karush.solve(problem, algorithm=algorithm)
    problem.lower = problem.lower + 0.01
    cold, warm = (karush.solve(problem, start=start, algorithm=algorithm) for start in (None, first))
    assert warm.objective == pytest.approx(cold.objective) and warm.objective > first.objective + 0.005
    assert warm.iterations < cold.iterations
    assert karush.solve(hs71(), start=karush.solve(hs71(), algorithm=algorithm)).iterations <= 2


def test_problems_of_module_level_functions_go_to_workers():
    problem = pickle.loads(
        pickle.dumps(Problem(Objective(rosen, gradient=rosen_der), [3, 3], lower=-5, upper=5))
    )
    result = karush.solve(problem, multistart=3, jobs=2, seed=1)
    assert result.x == pytest.approx(1, abs=1e-4) and result.optima[0].objective == result.objective


@pytest.mark.parametrize("has_jacobian", [False, True])
def test_entries_that_appear_late_are_not_missed(has_jacobian):
    """Beyond 5 the first row depends on the last variable too, which nothing near the start shows."""

    def function(x):
        return [x[0] + max(x[-1] - 5, 0) ** 2, x[1] ** 2]

    def jacobian(x):
        return sp.coo_array(
            ([1, 2 * max(x[-1] - 5, 0), 2 * x[1]], ([0, 0, 1], [0, 11, 1])), (2, 12)
        ).toarray()

    constraints = Constraints(function, upper=[1, 200], jacobian=jacobian if has_jacobian else None)
    result = karush.solve(Problem(lambda x: ((x - 10) ** 2).sum(), np.ones(12), constraints=constraints))
    assert result.status == "optimal"
    assert 2 * (result.x - 10) == pytest.approx(jacobian(result.x).T @ result.duals, abs=1e-4)


def test_a_large_problem_stays_sparse_and_costs_few_evaluations():
    count, calls = 2000, []

    def broyden(x):
        calls.append(None)
        return (3 - 2 * x[1:-1]) * x[1:-1] - x[:-2] - 2 * x[2:] + 1

    objective = Objective(lambda x: x @ x, gradient=lambda x: 2 * x)
    result = karush.solve(Problem(objective, -np.ones(count), constraints=Constraints(broyden, upper=0)))
    assert (result.status, result.algorithm) == ("optimal", "interior")
    assert result.x[count // 2] == pytest.approx(-(0.5**0.5), abs=1e-5)
    assert result.evaluations["functions"] == len(calls) < count / 2


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (
            lambda: hs71(0, lambda x: x),
            r"objective.function must be one number, not an array of shape \(4,\)",
        ),
        (lambda: hs71(0, lambda x: None), "must be real numbers, not None"),
        (lambda: hs71(0, lambda x: 1j), "must be real numbers, not 1j"),
        (lambda: hs71(0, Objective(cost, gradient=rows)), "objective.gradient must be a vector of 4 numbers"),
        (lambda: hs71(0, Objective(cost, gradient=[1, 2])), "objective.gradient must be callable"),
        (lambda: hs71(jacobian=lambda x: rows_jacobian(x).T), r"must have shape \(2, 4\), not .* \(4, 2\)"),
        (lambda: hs71(jacobian=lambda x: np.ones(8)), r"must have shape \(2, 4\)"),
        (lambda: hs71(sparsity=np.eye(2, 4)), r"at \[0, 1\], which is not in constraints.sparsity"),
        (lambda: hs71(sparsity=([0], [4])), "has column 4; columns go from 0 to 3"),
        (lambda: hs71(sparsity=([0], [0]), jacobian=rows), "must be the 1 entries in constraints.sparsity"),
        (lambda: hs71(lower=[1, 2, 3]), "constraints.lower must be a vector of 2 numbers"),
        (lambda: hs71(lower=np.nan), "constraints.lower holds nan"),
        (lambda: hs71(lower=None, upper=None), "needs lower or upper"),
        (lambda: hs71(linear=np.ones((2, 3))), r"constraints.linear must have shape \(2, 4\)"),
        (lambda: hs71(names=["a", "a"]), "has 'a' twice"),
        (lambda: hs71(function=None, linear=np.ones((2, 4))), "has a jacobian but no function"),
        (lambda: Problem(cost, [[1, 2], [3, 4]]), "start must be a vector"),
        (lambda: Problem(cost, [1, np.nan]), "start must be finite"),
        (lambda: Problem(cost, []), "start is empty"),
        (lambda: Problem("x^2", [1]), "objective must be a function"),
        (lambda: Problem(cost, [1], constraints=[rows]), "must be karush.Constraints"),
        (lambda: "model.nl", "solve takes a karush.Problem"),
        (lambda: karush.read("no-such-model.nl"), "no-such-model.nl"),
    ],
)
def test_mistakes_get_clear_messages(attempt, message):
    with pytest.raises(InputError, match=message):
        karush.solve(attempt())


def test_the_manual_has_every_public_name():
    page = (ROOT / "docs" / "python.md").read_text()
    attributes = [name for name in vars(karush.solve(hs71())) if name[0] != "_"]
    assert [name for name in (*karush.__all__, *attributes) if name not in page] == ["__version__"]
