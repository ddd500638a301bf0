"""Any pandas input to flat arrays and back, with the calendars that date them."""
