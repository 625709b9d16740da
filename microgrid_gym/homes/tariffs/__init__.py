"""From the keys of a tariff, or a file of OpenEI's, to its terms, its series and its words."""
