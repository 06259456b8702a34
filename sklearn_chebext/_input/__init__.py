"""The input layer. Dates, masks, units and containers end here."""
