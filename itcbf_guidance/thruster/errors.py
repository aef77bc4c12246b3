"""The one error that this layer raises at start-up."""

from ..scenario.problems import ScenarioError


class SetupError(ScenarioError):
    """A vehicle, link or file that cannot be flown with. The message says what to change."""
