"""scikit-learn's GaussianMixture, with the order chosen by its BIC."""

from sklearn.mixture import GaussianMixture

from missel.arrays import Floats


def order_by_bic(y: Floats, covariance_type: str, max_order: int = 8) -> int:
    """`tied` is missel's model, and `full`, the default, gives each component its own variance."""
    column = y[:, None]
    fits = [
        GaussianMixture(order, covariance_type=covariance_type, random_state=0).fit(column)
        for order in range(1, max_order + 1)
    ]
    return min(fits, key=lambda fit: fit.bic(column)).n_components
