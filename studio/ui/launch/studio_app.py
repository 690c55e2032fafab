"""The script that `studio app` gives to Streamlit."""

from studio.ui.main import main

if __name__ == "__main__":
    main()
