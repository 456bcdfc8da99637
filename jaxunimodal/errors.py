"""The exception and the warnings that the package raises."""


class InputError(ValueError):
    """The data, an option or a file cannot be used. The message says why and what to do."""


class ConvergenceWarning(UserWarning):
    """The chains have not converged, so the draws may not represent the posterior."""


class TruncationWarning(UserWarning):
    """The last mixture component holds real weight, so the truncation may shape the result."""


class MultimodalityWarning(UserWarning):
    """The data clearly has more than one peak, which a unimodal model cannot show."""
