"""Masked coefficients, errors, intervals and p-values of 100 seeded tables, beside statsmodels."""

import logging

from tests.problems.linear.test_estimates import check_beside_statsmodels

if __name__ == "__main__":
    logging.getLogger("rcagents").setLevel(logging.ERROR)
    for seed in range(500, 600):
        check_beside_statsmodels(seed)
    print("In all 100 tables, they agree to a millionth of a standard error.")
