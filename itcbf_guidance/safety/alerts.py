"""What has happened since the last decision."""


class Alerts:
    """Alerts for the operator, and whether the certificate's assumptions still stand."""

    def __init__(self) -> None:
        self._alerts: list[str] = []
        self.needs_recheck = False

    def add(self, text: str) -> None:
        if text not in self._alerts:
            self._alerts.append(text)

    def invalidate(self, text: str | None = None) -> None:
        """Something that the held schedule's certificate assumed has changed."""
        self.needs_recheck = True
        if text:
            self.add(text)

    def take_recheck(self) -> bool:
        upset, self.needs_recheck = self.needs_recheck, False
        return upset

    def take_alerts(self) -> tuple[str, ...]:
        alerts, self._alerts = tuple(self._alerts), []
        return alerts
