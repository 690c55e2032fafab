"""The table of devices. Each module here that defines `DEVICE` is one kind; `table.py` finds them."""
