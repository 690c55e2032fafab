"""The script that `studio app` gives to Streamlit."""

from studio.ui.main import main

main()
