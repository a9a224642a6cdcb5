"""The shipped networks give their released answers, and released pickles of `MCTClassifier` open."""

import pickle

import numpy as np
import pytest
from sklearn.exceptions import NotFittedError

from tests.heads.shipped_cases import CASES, estimator_data, stored_part
from tests.helpers import STORED

FOLDER = STORED / "heads-1"


def released_results(case):
    with np.load(FOLDER / "answers.npz") as stored:
        return {key.removeprefix(f"{case}/"): stored[key] for key in stored if key.startswith(f"{case}/")}


@pytest.mark.parametrize("case", CASES)
def test_a_shipped_network_gives_its_released_answers(case):
    results = CASES[case]()
    expected = released_results(case)
    assert results.keys() == expected.keys()
    for name, result in results.items():
        assert result.dtype == expected[name].dtype
        np.testing.assert_allclose(stored_part(result), expected[name], atol=1e-4, rtol=1e-4, err_msg=name)


def assert_released_outputs(estimator, case):
    queries = estimator_data()[2]
    expected = released_results(case)
    np.testing.assert_array_equal(estimator.predict(queries), expected["labels"])
    np.testing.assert_allclose(estimator.predict_proba(queries), expected["probabilities"], atol=1e-4)
    np.testing.assert_allclose(estimator.familiarity(queries), expected["familiarity"], atol=1e-4)


def test_a_released_pickle_of_a_fitted_estimator_gives_its_answers():
    assert_released_outputs(pickle.loads((FOLDER / "fitted.pkl").read_bytes()), "fitted.pkl")


def test_a_released_pickle_of_an_unfitted_estimator_keeps_its_parameters():
    estimator = pickle.loads((FOLDER / "unfitted.pkl").read_bytes())
    examples, labels, queries = estimator_data()
    assert estimator.get_params() == {"steps": 3, "class_balance": "uniform"}
    with pytest.raises(NotFittedError):
        estimator.predict(queries)
    # It holds no network yet, so its familiarity is the present head's. The paper's probabilities never change.
    probabilities = estimator.fit(examples, labels).predict_proba(queries)
    np.testing.assert_allclose(probabilities, released_results("unfitted.pkl")["probabilities"], atol=1e-4)
