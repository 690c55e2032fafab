"""The studio, for `streamlit run app.py`."""

from studio.ui.main import main

main()
