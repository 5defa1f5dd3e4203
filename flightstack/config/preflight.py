"""The rig's [preflight] table."""

from typing import Annotated

from pydantic import Field

from flightstack.config.schema import Many, Settings


class PreflightSettings(Settings):
    # Checks that may fail, by their names in the list. Every briefing shows them.
    waive: Annotated[
        Many[Annotated[str, Field(min_length=1, max_length=64)]], Field(max_length=100)
    ] = ()

    def waives(self, name: str) -> bool:
        return name.casefold() in (each.strip().casefold() for each in self.waive)
