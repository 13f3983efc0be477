import numpy as np
import pytest
import statsmodels.api as sm

from rtservice.methods.stepwise import Regression, indicators


def problem(seed, rows=120):
    rng = np.random.default_rng(seed)
    time = 1000 + rng.uniform(0, 10, rows)
    terms = {
        "time": time,
        "near_time": time + rng.normal(0, 1, rows),
        "image": indicators(rng.choice(list("abcd"), rows)),
        "noise": rng.normal(size=rows),
    }
    return terms, 0.15 * time + terms["image"] @ [0, 0.6, -0.3] + rng.normal(size=rows)


def ols(terms, response, names):
    return sm.OLS(response, np.column_stack([np.ones(len(response)), *(terms[n] for n in names)])).fit()


def plain_stepwise(terms, response):
    model = []
    while True:
        p = {}
        for name in terms:
            rest = [other for other in model if other != name]
            p[name] = ols(terms, response, [*rest, name]).compare_f_test(ols(terms, response, rest))[1]
        outside = sorted((p[name], name) for name in terms if name not in model)
        inside = sorted((p[name], name) for name in model)
        if outside and outside[0][0] < 0.05:
            model.append(outside[0][1])
        elif inside and inside[-1][0] > 0.10:
            model.remove(inside[-1][1])
        else:
            return set(model)


def test_fits_and_tests_agree_with_statsmodels():
    terms, response = problem(0)
    regression = Regression(terms, response)
    small, large = ols(terms, response, ["time"]), ols(terms, response, ["time", "image"])
    assert regression.p_values(["image"], ["time"])[0] == pytest.approx(large.compare_f_test(small)[1])
    assert regression.r_squared(["time", "image"])[0] == pytest.approx(large.rsquared)
    slopes = regression.slopes(["time", "image"])
    assert np.r_[slopes["time"], slopes["image"]] == pytest.approx(large.params[1:])


@pytest.mark.parametrize("seed", range(8))
def test_selection_agrees_with_a_loop_over_statsmodels(seed):
    terms, response = problem(seed)
    regression = Regression(terms, np.column_stack([response[::-1], response]))
    assert regression.stepwise(1) == plain_stepwise(terms, response)


def test_a_stand_in_leaves_once_the_true_terms_are_in():
    rng = np.random.default_rng(1)
    one, other, blur, noise = rng.normal(size=(4, 300))
    terms = {"one": one, "other": other, "both": one + other + 0.7 * blur}
    assert Regression(terms, one + other + 0.3 * noise).stepwise() == {"one", "other"}


def test_constant_repeated_and_empty_terms_never_enter():
    terms, response = problem(0)
    time = terms["time"]
    odd = {
        "constant": np.full(120, 0.1),
        "time": time,
        "one_level": indicators(["a"] * 120),
        "again": 2 * time,
    }
    assert Regression(odd, response).stepwise() in ({"time"}, {"again"})


def test_a_flat_response_or_a_single_row_selects_nothing():
    terms, _ = problem(0)
    for level in (0.0, 0.1):
        assert Regression(terms, np.full(120, level)).stepwise() == set()
    assert Regression({"time": np.ones(1)}, np.ones(1)).stepwise() == set()
    assert Regression(terms, terms["time"]).stepwise() == {"time"}
