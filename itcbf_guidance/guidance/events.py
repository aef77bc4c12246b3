"""What has happened since the last decision."""


class Events:
    """Alerts for the operator, and whether the certificate's assumptions still stand."""

    def __init__(self) -> None:
        self._alerts: list[str] = []
        self.is_upset = False

    def alert(self, text: str) -> None:
        if text not in self._alerts:
            self._alerts.append(text)

    def upset(self, text: str | None = None) -> None:
        """Something that the held schedule's certificate assumed has changed."""
        self.is_upset = True
        if text:
            self.alert(text)

    def take_upset(self) -> bool:
        upset, self.is_upset = self.is_upset, False
        return upset

    def take_alerts(self) -> tuple[str, ...]:
        alerts, self._alerts = tuple(self._alerts), []
        return alerts
