"""The spec's tables `read` and `cleaning`."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator


class ReadOptions(BaseModel):
    """What a file may leave open. Unset, each is worked out from the file, or asked for."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    encoding: str | None = None
    delimiter: str | None = Field(None, min_length=1, max_length=1, pattern='^[^"\r\n]$')
    sheet: str | None = Field(None, coerce_numbers_to_str=True)
    header_line: int | None = Field(None, ge=1)
    decimal: Literal["point", "comma"] | None = None
    day_first: bool | None = None
    date_format: str | None = None

    # For case series only.
    cumulative: bool | None = None
    duplicates: Literal["sum", "first", "last"] | None = None
    quantity: Literal["cases", "deaths", "recoveries"] | None = None
    columns: dict[
        Literal["region", "date", "cases", "deaths", "recoveries", "population"], str
    ] = {}

    @field_validator("encoding")
    @classmethod
    def _is_known(cls, encoding: str | None) -> str | None:
        try:
            "a".encode(encoding or "utf-8")
        except LookupError:
            raise ValueError(f'"{encoding}" is not an encoding. Try utf-8 or cp1252') from None
        return encoding


class CleaningOptions(BaseModel):
    """The cleaning rules, each of which can be switched off. docs/data.md describes them."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    opening_totals: bool = True
    falling_totals: bool = True
    backlogs: bool = True
    reporting_days: bool = True
    missing_days: bool = True
    backlog_ratio: float = Field(2.5, gt=1)
    backlog_days: int = Field(60, ge=1, le=365)


AS_FOUND = ReadOptions()
ALL_RULES = CleaningOptions()
