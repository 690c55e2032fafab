"""What the pages do, without Streamlit, so that it can be tested plainly."""
