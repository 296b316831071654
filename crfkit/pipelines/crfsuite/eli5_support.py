"""Letting `eli5.explain_weights` take our estimator, without importing eli5 for those who do not use it."""

from typing import Any

from wrapt import register_post_import_hook


def register_with_eli5(estimator_class: type) -> None:
    """Now if eli5 has been imported, or else when it is."""
    register_post_import_hook(lambda eli5: eli5.explain_weights.register(estimator_class, _explain_weights), "eli5")


def _explain_weights(estimator: Any, **options: Any) -> Any:
    """eli5's own code for sklearn-crfsuite reads only attributes that we have too."""
    from eli5.base import Explanation

    try:
        from eli5.sklearn_crfsuite.explain_weights import explain_weights_sklearn_crfsuite
    except ImportError:
        return Explanation(repr(estimator), error="eli5 explains a CRF only where sklearn-crfsuite is installed.")
    return explain_weights_sklearn_crfsuite(estimator, **options)
