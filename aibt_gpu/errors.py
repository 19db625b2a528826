"""The errors and warnings that are addressed to the user."""


class AibtError(Exception):
    """A failure that the user can act on. The message says how."""


class InputError(AibtError, ValueError):
    """An argument, a signal or a file cannot be used."""


class LimitError(InputError):
    """A request needs more memory or work than the stated limits allow."""


class CoalescenceError(AibtError, RuntimeError):
    """A chain had not coalesced from `max_sweeps` back, so there is no exact sample to return."""


class BackendError(AibtError, RuntimeError):
    """A backend or a cluster is missing or has failed."""


class MissingExtraError(AibtError, ImportError):
    """An optional dependency is not installed."""


class AibtWarning(UserWarning):
    """There is a result, with a reservation."""
