"""The studio, for `streamlit run app.py`."""

from studio.ui.main import main

if __name__ == "__main__":
    main()
