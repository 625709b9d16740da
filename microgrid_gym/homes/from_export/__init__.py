"""A house file for a meter export, as `microgrid init --from` writes it.

`names` says what a series' name means, `export` what its readings show, `roles` which series make the house,
`plan` what becomes of the others, and `house_file` writes that down.
"""

from microgrid_gym.homes.from_export.house_file import house_file_for

__all__ = ["house_file_for"]
