"""The Streamlit app: it calls the library and holds no physics."""
