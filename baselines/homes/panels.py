"""One home with panels of several sizes."""

from microgrid_gym.config import House


class Panels:
    """Describes one home with panels of any size.

    The output is scaled from `[meter.pv]` if that is given, and else modelled from the home's EPW file.

    Attributes:
        today_kwp: The size that it has. With `pv.present = false`, `[meter.pv]` is another roof's.
    """

    def __init__(self, house: House) -> None:
        meter = house.meter
        pv = house.pv
        assert meter
        if meter.grid_export or (meter.grid_import and pv.present and pv.kwp):
            raise ValueError(
                "the grid's registers do not show what the panels give, so their size cannot be changed: "
                "give [meter.load] and [meter.pv]"
            )
        if meter.pv and not pv.kwp:
            raise ValueError(
                "to scale [meter.pv] to other sizes, set pv.kwp to the size of the panels behind it"
            )
        if not meter.pv and not house.weather.epw:
            raise ValueError("sizes of panels need the sun: set weather.epw, or give [meter.pv] and pv.kwp")
        if meter.grid_import:  # with no panels, that is the load
            meter = meter.model_copy(update={"load": meter.grid_import, "grid_import": None})
        self._house = house
        self._meter = meter
        self.today_kwp = float(pv.kwp) if pv.kwp and meter.pv and pv.present else 0.0

    def house_with(self, kwp: float) -> House:
        """Return the house with `kwp` of panels in all, and its recorded output scaled to match."""
        house = self._house
        meter = self._meter
        if house.pv.kwp:
            for name in ("pv", "pv_forecast"):
                if source := getattr(meter, name):
                    scaled = source.model_copy(update={"scale": source.scale * kwp / house.pv.kwp})
                    meter = meter.model_copy(update={name: scaled})
        pv = house.pv.model_copy(update={"present": True, "kwp": kwp})
        return house.model_copy(update={"meter": meter, "pv": pv})
