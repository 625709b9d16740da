"""Which series of an export make the house: its load and PV output, or the grid's import and export.

What the user named comes first. The rest is found by name, and checked against the readings. Where that
leaves a doubt that would move the bill, the export is refused.
"""

from typing import NamedTuple, NoReturn

from microgrid_gym.homes.from_export import export as data
from microgrid_gym.homes.from_export.names import (
    are_parts_of_one_flow,
    is_of_another_home,
    is_one_device,
    is_total,
    kind_of,
    listed,
)
from microgrid_gym.homes.meters import Readings
from microgrid_gym.homes.sources import COARSEST_S, STANDBY_KW

_KEYS = {"load": "meter.load", "pv": "meter.pv", "import": "meter.grid_import", "export": "meter.grid_export"}
_DRAWN = {"load", "import"}
_GIVEN_OUT = {"pv", "export"}
_MOST_LISTED = 30
_ADVICE = (
    "Name all that the house used with --load and what its panels gave with --pv, or else the grid meter's "
    "series with --import and --export. Repeat an option to add up the parts of one flow, such as its tariffs"
)


class Role(NamedTuple):
    """The series that a section of the house file adds up."""

    names: list[str]
    part: str | None = None  # of a signed flow
    scale: int = 1


class Roles:
    """Chooses the series that make the house, or raises a ValueError that says what to name.

    `named` has the user's words under "load", "pv", "import", "export" and "column".

    Attributes:
        sections: For each key of the house file, such as "meter.load", its series.
        warnings: What was assumed, and what the user should check.
    """

    def __init__(self, export: data.Export, named: dict[str, list[str]]) -> None:
        self.export = export
        self.warnings = list[str]()
        self._given = {option: self._resolve(option, words) for option, words in named.items() if words}
        columns = self._given.pop("column", [])
        self._flags = set(self._given)  # these say what a series is, which --column does not
        self._refuse_if_all_coarse()
        self._check_flags()
        self._sort_columns(columns)

        self.sections = self._choose()
        used = [name for role in self.sections.values() for name in role.names]
        if lost := [name for name in columns if name not in used]:
            self._refuse(f"{listed(lost)} and {listed(used)} are unlike flows, which cannot be added up")
        if columns and (found := [name for name in dict.fromkeys(used) if name not in columns]):
            self.warnings.append(f"{listed(found)} is used too, as the house needs both flows.")
        for names in self._given.values():
            if not are_parts_of_one_flow(names):
                self.warnings.append(f"{listed(names)} are added up: check that none holds another.")
        if len(self.sections) == 1:
            self._check_for_lost_output(used)

    # What the user said

    def _resolve(self, option: str, words: list[str]) -> list[str]:
        """Return the whole names of the series that these words pick."""
        try:
            names = [series.name for word in words for series in self.export.read([word]).series]
        except ValueError as error:
            raise ValueError(str(error).replace("--column", f"--{option}")) from None
        return list(dict.fromkeys(names))

    def _check_flags(self) -> None:
        if self._flags & {"load", "pv"} and self._flags & {"import", "export"}:
            self._refuse("--import and --export take the place of --load and --pv, so give one pair")
        for flag, names in self._given.items():
            kinds = set(map(kind_of, names))
            if kinds & _DRAWN and kinds & _GIVEN_OUT:
                self._refuse(f"--{flag} would add up {listed(names)}, which flow opposite ways")
        names = [name for given in self._given.values() for name in given]
        if twice := [name for name in set(names) if names.count(name) > 1]:
            self._refuse(
                f"{listed(twice)} is named for two flows. For a signed net flow, give --import alone if "
                "imports are positive, or --export alone if exports are"
            )
        if self._flags == {"load"} and {kind_of(name) for name in self._given["load"]} == {"import"}:
            self._given["import"] = self._given.pop("load")  # the panels' output must not be taken off again

    def _sort_columns(self, columns: list[str]) -> None:
        """Give each series of --column the role that its name says, or else that of the load."""
        if columns and self._flags:
            self._refuse("--column does not say what a series is, so leave it out beside the other options")
        for name in columns:
            kind = kind_of(name)
            if kind == "battery" or (kind == "other" and len(columns) > 1) or self._may_be_output(name):
                self._refuse(f"{name!r} does not look like what the house used")
            self._given.setdefault(kind if kind in _KEYS else "load", []).append(name)
        for names in self._given.values():
            if columns and len(set(map(is_total, names))) > 1:
                self._refuse(f"one of {listed(names)} is a total, which may hold the others already")

    # What is found

    def _candidates(self, kind: str) -> list[str]:
        """Return the series of this kind: those that the user gave, or else those whose names say so."""
        if kind in self._given:
            return self._given[kind]
        ours = [name for names in self._given.values() for name in names]
        rest = [name for name in self.export.names if name not in ours]
        theirs = [name for name in rest if kind_of(name) in self._given]
        return [name for name in rest if kind_of(name) == kind and not is_of_another_home(name, ours, theirs)]

    def _pick(self, kind: str) -> list[str]:
        """Return the candidates of this kind, and refuse them unless they are sure to add up to one flow."""
        names = self._candidates(kind)
        if kind not in self._given and names:
            if not are_parts_of_one_flow(names):
                self._refuse(f"{listed(names[:_MOST_LISTED])} may be a total and its parts, or several homes")
            if is_one_device(names[0]) and len(self.export.names) > 1:
                self._refuse(f"{listed(names)} seems to be one device, and not the whole house")
        return names

    def _choose(self) -> dict[str, Role]:
        """Choose the sections: the load and the PV output, the grid's registers, or else one series alone."""
        has = {kind for kind in _KEYS if self._candidates(kind)}
        said = set(self._given)
        said_only_registers = said & {"import", "export"} and not said & {"load", "pv"}
        if {"load", "pv"} <= has and not said_only_registers:
            return self._from_load_and_pv(self._pick("load"), self._pick("pv"))
        if "pv" in said and ("pv" in self._flags or not said & {"import", "export"}):
            self._refuse("beside the panels' output, a series of all that the house used is needed")

        if "import" in has and "load" not in said:
            drawn = self._pick("import")
            if "load" in has and "export" not in has and not said and not data.is_signed(self._read(drawn)):
                return self._from_one_series("load", self._pick("load"))
            return self._from_registers(drawn)
        if "load" in has:
            return self._from_load(self._pick("load"))
        if "export" in has and data.is_signed(self._read(self._pick("export"))):
            return self._from_net_flow(
                self._pick("export"), export_sign=1 if "export" in self._flags else None
            )
        unknown = [name for name in self.export.names if kind_of(name) in ("unknown", "other")]
        if self.export.default:
            unknown = [name for name in unknown if name in self.export.default]
        else:
            unknown = [name for name in unknown if kind_of(name) == "unknown" and self.export.energy(name)]
        if len(unknown) == 1 and not has and not self._may_be_output(unknown[0]):
            sections = self._from_load(unknown)
            if "meter.load" in sections:
                self.warnings.append(
                    f"{listed(unknown)} is taken for all that a house without panels used, though its name "
                    "does not say so."
                )
            return sections
        if all("price" in kind_of(name) for name in self.export.names):
            self._read(self.export.names[:1])  # raises the error that says so
        self._refuse("it is not clear which series is what the house drew")

    def _from_load_and_pv(self, load: list[str], pv: list[str]) -> dict[str, Role]:
        if data.is_signed(self._read(load)):  # the output is taken off already
            if "pv" in self._given:
                self._refuse(f"{listed(load)} has both signs, so it is a net flow: give it alone")
            return self._from_net_flow(load, export_sign=None)
        if {kind_of(name) for name in load} == {"import"}:
            if {kind_of(name) for name in pv} == {"export"}:
                self._refuse(f"{listed(load + pv)} seem to be the grid meter's, not the load and the output")
            self.warnings.append(
                f"{listed(load)} seems to be only what came from the grid. If it is, the solar power that "
                "the house used at once is taken off twice, and the bill comes out too low."
            )
        elif data.stops_during(self._read(load), self._read(pv)):
            doubt = f"{listed(load)} is often 0 while the panels work, as the grid's import is"
            if self._candidates("export") and "pv" not in self._given:
                self.warnings.append(f"{doubt}, so it is taken for that.")
                return self._from_registers(self._pick("import") or load)
            self.warnings.append(
                f"{doubt}. If it is, {listed(pv)} must be the export, and not all that the panels gave."
            )
        return {"meter.load": self._one_way(load), "meter.pv": self._one_way(pv)}

    def _from_load(self, load: list[str]) -> dict[str, Role]:
        """Use a load with no PV output beside it, as a net flow, an import, or all that there is."""
        if data.is_signed(self._read(load)):
            return self._from_net_flow(load, export_sign=None)
        if "load" in self._flags and self._candidates("import"):
            return self._from_one_series("load", load)
        if self._candidates("import") and not self._candidates("export"):
            return self._from_one_series("load", load)
        if exported := self._pick("export"):
            if self._candidates("import") or data.goes_on_during(self._read(load), self._read(exported)):
                if "load" in self._flags:
                    return self._from_one_series("load", load)
                self._refuse(
                    f"{listed(load)} may be all that the house used, but beside {listed(exported)} only what "
                    "came from the grid will do"
                )
            self.warnings.append(f"Beside an export, {listed(load)} is taken for what came from the grid.")
            return self._from_registers(load)
        return self._from_one_series("load", load)

    def _from_registers(self, drawn: list[str]) -> dict[str, Role]:
        if data.is_signed(self._read(drawn)) and "export" not in self._given:
            return self._from_net_flow(drawn, export_sign=-1 if "import" in self._flags else None)
        exported = self._pick("export")
        if not exported:
            return self._from_one_series("import", drawn)
        if data.is_signed(self._read(exported)) and not self._given:
            return self._from_net_flow(exported, export_sign=None)
        sections = {}
        for flag, names in (("import", drawn), ("export", exported)):
            if not data.is_signed(self._read(names)):
                sections[_KEYS[flag]] = self._one_way(names)
            elif flag in self._flags and len(names) == 1:
                sections[_KEYS[flag]] = Role(names, part="positive")
                self.warnings.append(f"Of {listed(names)}, only the positive readings are used, as {flag}s.")
            else:
                self._refuse(f"{listed(names)} has both signs, so it is a net flow: give it alone")
        return sections

    def _from_one_series(self, kind: str, names: list[str]) -> dict[str, Role]:
        """Make a house without panels, unless a few readings show that it exports."""
        sign = self._main_sign(names)
        if len(names) == 1 and data.lowest_kw(self._read(names), sign) < -STANDBY_KW:
            return self._from_net_flow(names, export_sign=-sign)
        return {_KEYS[kind]: self._one_way(names)}

    def _from_net_flow(self, names: list[str], export_sign: int | None) -> dict[str, Role]:
        """Split one signed series into imports and exports. With no `export_sign`, daylight decides."""
        if len(names) > 1:
            self._refuse(f"{listed(names)} have both signs, and a net flow must be in one column")
        reason = ""
        if export_sign is None:
            export_sign = self._sign_by_daylight(names)
            reason = ", which come in daylight,"
        imports = "negative" if export_sign > 0 else "positive"
        exports = "positive" if export_sign > 0 else "negative"
        other_flag = "--import" if export_sign > 0 else "--export"
        self.warnings.append(
            f"{names[0]!r} is a net flow. Its {exports} readings{reason} are taken for exports, and its "
            f"{imports} ones for imports. For the reverse, name it with {other_flag} alone."
        )
        return {
            "meter.grid_import": Role(names, part=imports),
            "meter.grid_export": Role(names, part=exports),
        }

    def _sign_by_daylight(self, names: list[str]) -> int:
        readings = self._read(names)
        # In UTC, noon in Sydney is at night.
        is_utc = readings.clock.is_utc and not readings.clock.offsets_s.any()
        lacks_zone = is_utc and "timezone" not in self.export.options
        sign = None if lacks_zone else data.sign_of_exports(readings)
        if sign is None:
            why = "its times are in UTC, with no --timezone" if lacks_zone else "neither keeps to daylight"
            raise ValueError(
                f"{self.export.path}: {names[0]!r} has both signs, but {why}. Name it with --import if "
                "imports are positive, or with --export if exports are"
            )
        return sign

    def _one_way(self, names: list[str]) -> Role:
        """Return the role of series that should flow one way, and warn if they do not."""
        sign = self._main_sign(names)
        if sign < 0:
            self.warnings.append(f"{listed(names)} counts in negative numbers, so its sign is turned.")
        if (lowest_kw := data.lowest_kw(self._read(names), sign)) < -STANDBY_KW:
            self.warnings.append(
                f"{listed(names)} flows the wrong way at times, by up to {-lowest_kw:.3g} kW. Those readings "
                "count as 0."
            )
            if len(names) > 1:
                self._refuse(f"{listed(names)} have both signs, and cannot be added up")
            return Role(names, part="positive" if sign > 0 else "negative")
        return Role(names, scale=sign)

    def _main_sign(self, names: list[str]) -> int:
        positive_kwh, negative_kwh = data.signed_totals_kwh(self._read(names))
        return 1 if positive_kwh >= negative_kwh else -1

    # Checks

    def _may_be_output(self, name: str) -> bool:
        readings = self.export.energy(name) if kind_of(name) == "unknown" else None
        return readings is not None and data.follows_the_sun(readings)

    def _check_for_lost_output(self, used: list[str]) -> None:
        """Refuse, or warn, if a series that may come from panels is left out.

        A house without panels saves far less, so it is written only if the export shows none.
        """
        lost = [
            name
            for name in self.export.names
            if name not in used and (kind_of(name) in _GIVEN_OUT or self._may_be_output(name))
        ]
        if not lost:
            return
        doubt = (
            f"{listed(lost[:_MOST_LISTED])} may come from panels, but cannot be paired with {listed(used)}"
        )
        if not self._given:
            self._refuse(doubt)
        self.warnings.append(
            f"{doubt}. So this house has NO PANELS. If yours has, give --load with --pv, or --import with "
            "--export."
        )

    def _read(self, names: list[str]) -> Readings:
        """Read series for the house, and refuse those that are not energy or are too coarse."""
        readings = self.export.read(names)
        if readings.unit.quantity != "energy":
            raise ValueError(
                f"{self.export.path}: {listed(names)} is in {readings.unit.name}, but a house needs readings "
                "of energy or power"
            )
        if readings.interval_s > COARSEST_S:
            raise ValueError(
                f"{self.export.path}: {listed(names)} has one reading every {readings.interval_s / 60:,.0f} "
                "minutes, which is too coarse for a back-test: export the readings by the hour or finer"
            )
        return readings

    def _refuse_if_all_coarse(self) -> None:
        """Refuse an export of only coarse readings, before any question about it, as no answer would help."""
        coarse = []
        for name in self.export.names[:_MOST_LISTED]:
            if readings := self.export.energy(name):
                if readings.interval_s <= COARSEST_S:
                    return
                coarse.append(name)
        if coarse:
            self._read(coarse[:1])  # raises the error that says so

    def _refuse(self, reason: str) -> NoReturn:
        names = self.export.names
        more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
        raise ValueError(
            f"{self.export.path}: {reason}. It holds {listed(names[:_MOST_LISTED])}{more}. {_ADVICE}"
        )
